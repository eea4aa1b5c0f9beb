"""python -m experiments.benchmarks.spans --config=configs/spans.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "batch": 4 if tiny else 256,
            "tokens": 3 if tiny else 32,
            "longest": 2 if tiny else 4,  # torch-struct's memory grows as (longest × labels)³.
            "labels": 2 if tiny else 8,
            "repeats": 1 if tiny else 3,
            "run": 1 if tiny else 5,
            "torch": not tiny,  # Needs the extra `peers`.
            "sentences": 5 if tiny else 10**9,  # To train on.
        }
    )
