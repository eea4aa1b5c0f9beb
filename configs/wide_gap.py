"""python -m experiments.wide_gap --config=configs/wide_gap.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": 10**9,  # The most that are read from each file.
        "part": "test",
        "seeds": 3,
        "share": 0.1,  # Of the target's words, in the end.
        "rounds": 30,  # Of equal size.
        "reported": (1, 3, 15, 30),
    }
    tiny = {"sentences": 40, "seeds": 1, "rounds": 2, "reported": (2,)}
    changes: dict[str, dict[str, object]] = {"standard": {}, "dev": {"part": "dev"}, "tiny": tiny}
    return ConfigDict(standard | changes[setting])
