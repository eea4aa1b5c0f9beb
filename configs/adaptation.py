"""python -m experiments.adaptation --config=configs/adaptation.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "source_sentences": 10**9,  # The most that are read.
        "fold_sentences": 2000,
        "folds": 2,
        "template": "segment-paper",
        "sigma": 1.75,
        "budgets": (100, 300, 500, 700, 900),  # In words confirmed.
        "argmax_budgets": (300, 900),
        "ranking_budgets": (100, 500, 900),  # For the other rankings.
        "shares": (0.03, 0.09),  # Of the words, when known words are listed too.
        "round": 100,  # Words between retrainings, when re-ranking.
        "seed": 0,
    }
    hundreds = tuple(range(100, 1000, 100))
    changes: dict[str, dict[str, object]] = {
        "standard": {},
        "tiny": {"source_sentences": 30, "fold_sentences": 12, "folds": 1, "round": 3}
        | {"budgets": (6,), "argmax_budgets": (), "ranking_budgets": (6,), "shares": (0.09,)},
        "paper": dict.fromkeys(("budgets", "argmax_budgets", "ranking_budgets"), hundreds),
    }
    return ConfigDict(standard | changes[setting])
