"""python -m experiments.hmm_segmenting --config=configs/hmm_segmenting.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict

ALL = 10**9


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": ALL,  # The most that are read from each file.
        "sizes": (50, 200, 1000, 4000, ALL),
        "states": 320,
        "epochs": 6,  # Of stepwise EM.
        "seed": 0,
    }
    changes: dict[str, dict[str, object]] = {
        "standard": {},
        "tiny": {"sentences": 12, "sizes": (12,), "states": 8, "epochs": 1},
        "paper": {"sizes": (50, 100, 200, 500, 1000, 2000, 4000, 8000, ALL), "epochs": 30},
    }
    return ConfigDict(standard | changes[setting])
