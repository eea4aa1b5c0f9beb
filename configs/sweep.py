"""python -m experiments.benchmarks.sweep --config=configs/sweep.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 40 if tiny else 10**9,
            "folds": 2 if tiny else 5,
            "l2": (0.25, 2.0) if tiny else (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0),
            "sampled_l2": (2.0,) if tiny else (0.25, 2.0, 32.0),  # Ascending.
            "lanes": 1,
        }
    )
