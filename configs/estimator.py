"""python -m experiments.benchmarks.estimator --config=configs/estimator.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "l1": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 10**9,
            "penalties": ((0.1, 0.1),) if setting == "l1" else ((0.0, 1.0),),
        }
    )
