"""python -m experiments.peers --config=configs/peers.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "encoder": "FacebookAI/roberta-base",
        "sentences": 5000,  # The text that is labelled in part, drawn at random.
        "test_sentences": 10**9,
        "sizes": (50, 200, 800),
        # The peers' settings were all fixed before any was scored.
        "spacy_steps": 1500,
        "least_steps": 300,  # Of fine-tuning, which takes whole epochs.
        "least_epochs": 5,
        "bfloat16": True,  # Mixed precision. It is slow on a processor that lacks the type.
        # The share of the tokens that is labelled after each round of questions.
        "question_shares": (0.005, 0.007, 0.01, 0.014, 0.02, 0.028, 0.04, 0.057, 0.08, 0.11, 0.16),
        "reported": (0.01, 0.04, 0.16),  # Those of the sizes.
        "seed": 0,
    }
    tiny = {
        "encoder": "sentence-transformers/all-MiniLM-L6-v2",
        "sentences": 80,
        "test_sentences": 80,
        "sizes": (32,),
        "spacy_steps": 40,
        "least_steps": 48,
        "least_epochs": 1,
        "bfloat16": False,
        "question_shares": (0.4,),
        "reported": (0.4,),
    }
    return ConfigDict(standard | {"standard": {}, "tiny": tiny}[setting])
