"""python -m experiments.wrong_labels --config=configs/wrong_labels.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": 10**9,  # The most that are read from each file.
        "encoder": "FacebookAI/roberta-base",  # Empty for none.
        "corrupted_sentences": 5000,
        "share": 0.1,  # Of their spans.
        "seeds": 2,
    }
    tiny = {"sentences": 600, "encoder": "", "share": 0.3, "seeds": 1}
    return ConfigDict(standard | {"standard": {}, "tiny": tiny}[setting])
