"""python -m experiments.benchmarks.parsing --config=configs/parsing.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 1000,
            "test_sentences": 20 if tiny else 10**9,
            "peer_options": "iterations=2" if tiny else "",
            "repeats": 1 if tiny else 3,
        }
    )
