"""python -m experiments.morphology --config=configs/morphology.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 60 if tiny else 10**9,  # The most that are read from each file.
            "few": 30 if tiny else 1000,  # For the lattice, which needs over 24 GB for them all.
        }
    )
