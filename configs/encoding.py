"""python -m experiments.benchmarks.encoding --config=configs/encoding.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "encoder": "sentence-transformers/all-MiniLM-L6-v2"
            if tiny
            else "FacebookAI/roberta-base",
            "sentences": 16 if tiny else 10**9,  # The most that are read from each file.
            "epochs": 1 if tiny else 20,  # Of the peer.
            "repeats": 1 if tiny else 3,
        }
    )
