"""python -m experiments.universal_dependencies --config=configs/universal_dependencies.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 10**9,  # The most that are taken from each file.
            "encoders": ("",) if tiny else ("", "FacebookAI/roberta-base"),  # A pipeline for each.
            "shares": (0.3, 0.6) if tiny else (0.04, 0.15, 0.3),  # Of the heads, after each round.
            "epochs_to_ask": 2 if tiny else 6,  # For the parsers that only choose questions.
        }
    )
