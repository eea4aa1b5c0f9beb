"""python -m experiments.few_labels --config=configs/few_labels.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict

ALL = 10**9


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": ALL,  # The most that are read from each file.
        "english": "FacebookAI/roberta-base",
        "for_tags": "google-bert/bert-base-cased",  # The better on EWT's dev set.
        "multilingual": "FacebookAI/xlm-roberta-base",
        "domains": ("politics", "science", "music", "literature", "ai"),
        "few": 100,
        "folds": 10,  # How many of GENIA's ten are run.
        "iterations": 1000,
        "sgd_epochs": 15,
        "genia_epochs": 8,
        "finetune_epochs": 0,  # 0 is the default.
    }
    tiny = dict.fromkeys(
        ("english", "for_tags", "multilingual"), "sentence-transformers/all-MiniLM-L6-v2"
    )
    sizes = {"sentences": 90, "domains": ("ai",), "few": 20, "folds": 1}
    epochs = dict.fromkeys(("sgd_epochs", "genia_epochs", "finetune_epochs"), 1)
    changes = {"standard": {}, "tiny": tiny | sizes | epochs | {"iterations": 10}}
    return ConfigDict(standard | changes[setting])
