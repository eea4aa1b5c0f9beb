"""python -m experiments.entity_ratio --config=configs/entity_ratio.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 10**9,
            "marked": 0.5,  # The share of the training entities that keep their labels.
            "entity_ratio": 0.35,  # A round guess. The report gives the true share.
            "epochs": 1 if tiny else 5,
            "seed": 0,
        }
    )
