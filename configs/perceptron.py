"""python -m experiments.benchmarks.perceptron --config=configs/perceptron.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "corpora": ("CoNLL-2000",) if tiny else ("CoNLL-2000", "GENIA"),
            "sentences": 40 if tiny else 10**9,
            "epochs": 2 if tiny else 10,
        }
    )
