"""python -m experiments.ambiguous_labels --config=configs/ambiguous_labels.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "trials": 2 if tiny else 5,
            "plain_sentences": (5,) if tiny else (1480, 2960),
            "test_sentences": 200 if tiny else 11_840,
            "most_sentences": 8 if tiny else 10**9,  # Of the ambiguous ones, and of the crowd's.
            "sigma": 1.75,
            "tolerance": 1e-3,
            "seed": 0,
        }
    )
