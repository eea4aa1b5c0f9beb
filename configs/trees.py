"""python -m experiments.benchmarks.trees --config=configs/trees.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "batch": 4 if tiny else 256,
            "words": 3 if tiny else 20,
            "repeats": 1 if tiny else 20,
            "torch": not tiny,  # Needs the extra `peers`.
            "sentences": 5 if tiny else 0,  # To train on; 0 for all.
        }
    )
