"""python -m experiments.nested_spans --config=configs/nested_spans.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict

_ENCODER = "FacebookAI/roberta-base"


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    nested = ("All 36", ""), ("All 36", _ENCODER), ("Five", "")
    flat = ("CoNLL-2003", ""), ("CrossNER", ""), ("CrossNER", _ENCODER)
    return ConfigDict(
        {
            "sentences": 24 if tiny else 10**9,
            "folds": 2 if tiny else 10,
            "folds_run": (0,),  # The defaults were chosen on folds 5 to 8.
            "nested": (("Five", ""),) if tiny else nested,
            "flat": (("CrossNER", ""),) if tiny else flat,
            "domains": ("ai",) if tiny else ("ai", "literature", "music", "politics", "science"),
            "l2": 0.5,  # For the chains: on those folds it beats their default, and ties with 1.5.
            "tolerance": 0.5 if tiny else 1e-3,
        }
    )
