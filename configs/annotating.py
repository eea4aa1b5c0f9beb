"""python -m experiments.benchmarks.annotating --config=configs/annotating.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "encoders": ("",) if tiny else ("", "FacebookAI/roberta-base"),
            "sentences": 100 if tiny else 5000,
            "answers": 20 if tiny else 520,  # The last five retrainings are on about 500.
        }
    )
