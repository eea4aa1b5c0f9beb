"""python -m experiments.encoder_curve --config=configs/encoder_curve.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "encoder": "FacebookAI/roberta-base",
        "sizes": (50, 200, 800),
        "sentences": 5000,  # The most of the training file that are read, as labelled or raw text.
        "every": 4,  # Of the test sentences, one in so many is scored.
        "timed": 100,  # How many of those the models with an encoder are timed on.
        "repeats": 5,  # The tagging speed is the median of so many runs.
        "states": 160,
        "finetune_epochs": 0,  # 0 is the default.
        "seed": 0,
    }
    tiny = {
        "encoder": "sentence-transformers/all-MiniLM-L6-v2",
        "sizes": (30,),
        "sentences": 60,
        "every": 60,
        "timed": 5,
        "repeats": 1,
        "states": 4,
        "finetune_epochs": 1,
    }
    return ConfigDict(standard | {"standard": {}, "tiny": tiny}[setting])
