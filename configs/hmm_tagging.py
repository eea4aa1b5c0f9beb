"""python -m experiments.hmm_tagging --config=configs/hmm_tagging.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict

ALL = 10**9


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": ALL,  # The most that are read from each file.
        "sizes": (100, 200, 500, 1000, 2000, ALL),
        "states": (160, 45),  # The first is the paper's. The dev set chooses among all.
        "cut_offs": (1, 2, 10),
        "iterations": 100,
        "more_iterations": 20,  # From A to A′.
        "tolerance": 1e-3,
        "seed": 0,
    }
    changes: dict[str, dict[str, object]] = {
        "standard": {},
        "tiny": {"sentences": 12, "sizes": (12,), "states": (8,), "cut_offs": (2,)}
        | {"iterations": 2, "more_iterations": 2, "tolerance": 0.5},
        "paper": {"sizes": (100, 200, 500, 1000, 2000, 4000, 8000, ALL), "tolerance": 1e-4}
        | {"states": (160, 45, 80, 320), "cut_offs": (1, 2, 5, 10)},
    }
    return ConfigDict(standard | changes[setting])
