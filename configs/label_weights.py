"""python -m experiments.label_weights --config=configs/label_weights.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {"sentences": 1500, "type": "ORG", "weights": (0.5, 1, 2, 3, 5, 10, 30)}
    tiny = {"sentences": 150, "weights": (1, 5)}
    return ConfigDict(standard | {"standard": {}, "tiny": tiny}[setting])
