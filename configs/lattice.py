"""python -m experiments.benchmarks.lattice --config=configs/lattice.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 16 if tiny else 10**9,
            "folds": 2 if tiny else 10,
            "folds_run": 1,
        }
    )
