"""python -m experiments.benchmarks.aggregating --config=configs/aggregating.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 300 if tiny else 10**9,  # Of the real crowd.
            "tokens": 500 if tiny else 10**6,  # Of the simulated ones.
            # How many annotators there are, and how many of them label each sentence.
            "crowds": ((3, 3), (6, 3)) if tiny else ((5, 5), (50, 5), (50, 50)),
            "repeats": 1 if tiny else 3,
        }
    )
