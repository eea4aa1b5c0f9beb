"""python -m experiments.benchmarks.analysing --config=configs/analysing.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict({"sentences": 30 if tiny else 10**9, "repeats": 1 if tiny else 5})
