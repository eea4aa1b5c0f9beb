"""python -m experiments.disagreement --config=configs/disagreement.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": 10**9,  # The most that are read from each file.
        "encoder": "FacebookAI/roberta-base",  # Empty for none.
        # Each corpus, and whether it has only the recommended rules.
        "rules": tuple((x, y) for x in ("BC5CDR", "LaptopReview") for y in (False, True)),
    }
    tiny = {"sentences": 300, "encoder": "", "rules": (("LaptopReview", True),)}
    return ConfigDict(standard | {"standard": {}, "tiny": tiny}[setting])
