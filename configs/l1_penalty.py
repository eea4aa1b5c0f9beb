"""python -m experiments.benchmarks.l1_penalty --config=configs/l1_penalty.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict

from configs import estimator


def get_config(setting: str = "standard") -> ConfigDict:
    config = estimator.get_config(setting)
    config.penalties = estimator.get_config("l1").penalties
    return config
