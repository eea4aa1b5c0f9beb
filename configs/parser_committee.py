"""python -m experiments.parser_committee --config=configs/parser_committee.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict

_LARGE = "FacebookAI/xlm-roberta-base"
_SMALL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 20 if tiny else 10**9,  # The most that are read from each file.
            "longest": 6 if tiny else 256,  # In bunsetsu.
            "training": {"max_iterations": 3} if tiny else {},  # For every member.
            "encoders": (_SMALL if tiny else _LARGE, _SMALL),
            "accuracy": 0.7 if tiny else 0.98,  # That partial parsing is asked for.
        }
    )
