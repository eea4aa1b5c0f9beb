"""python -m experiments.benchmarks.tagging --config=configs/tagging.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sections": ("observed", "partial")
            if tiny
            else ("observed", "all", "partial", "defaults"),
            "sentences": 40 if tiny else 10**9,  # The most that are read from each file.
            "repeats": 1 if tiny else 7,
            "hidden": 0.7,  # The share of labels that the partial section hides.
            "seed": 0,
        }
    )
