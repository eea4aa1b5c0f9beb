"""python -m experiments.phrase_lattice --config=configs/phrase_lattice.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 16 if tiny else 10**9,
            "folds": 2 if tiny else 10,
            "folds_run": 1 if tiny else 10,
            "sizes": (8,) if tiny else (100, 200, 400),
            "trials": 1 if tiny else 3,
            "epochs": 2 if tiny else 8,
            "tolerance": 0.5 if tiny else 1e-3,
        }
    )
