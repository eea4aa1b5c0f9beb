"""python -m experiments.benchmarks.accuracy --config=configs/accuracy.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 10**9,  # The most that are read from each file.
            "cases": 2 if tiny else 4,
            "hidden": 0.7,  # The share of labels that the second case hides.
            "peer": tiny,  # On the whole corpora CRFsuite takes many times longer.
            "seed": 0,
        }
    )
