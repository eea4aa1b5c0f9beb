"""python -m experiments.asking --config=configs/asking.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "corpora": ("CoNLL-2003", "prodigy-drugs", "politics"),
        "encoders": ("", "FacebookAI/roberta-base"),
        "sentences": 5000,  # The most to ask about, drawn at random.
        "seeds": 3,
        "tuning": False,  # Scores on dev data instead.
        # The share of the tokens that is labelled after each round.
        "question_shares": (0.005, 0.007, 0.01, 0.014, 0.02, 0.026, 0.033, 0.041, 0.05, 0.07, 0.1),
        "sentence_shares": (0.01, 0.02, 0.033, 0.05, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5),
        "reported": (0.01, 0.02, 0.05, 0.1),
        "target": 0.95,  # Costs are compared at this share of full annotation's F1.
    }
    shares = dict.fromkeys(("question_shares", "sentence_shares", "reported"), (0.2, 0.3))
    tiny = {"corpora": ("CoNLL-2003",), "encoders": ("",), "sentences": 80, "seeds": 1} | shares
    changes: dict[str, dict[str, object]] = {"standard": {}, "dev": {"tuning": True}, "tiny": tiny}
    return ConfigDict(standard | changes[setting])
