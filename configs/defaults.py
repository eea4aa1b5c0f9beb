"""python -m experiments.benchmarks.defaults --config=configs/defaults.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "commit": "HEAD" if tiny else "e093805",  # The last release.
            "sentences": 20 if tiny else 10**9,  # The most that are read from each file.
            "cases": 1 if tiny else 3,  # Counted from the last.
            "hidden": 0.7,  # The share of labels that the last case hides.
            "tolerance": 0.003,  # Chosen on dev data.
            "seed": 0,
        }
    )
