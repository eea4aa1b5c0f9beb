"""python -m experiments.benchmarks.baum_welch --config=configs/baum_welch.py \
--data_dir=D --workdir=W
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "sentences": 30 if tiny else 10**9,
            "states": 4 if tiny else 160,
            "repeats": 1 if tiny else 3,
            "dynamax": not tiny,  # Needs the extra `peers`.
            "matrix": 16 if tiny else 2048,  # The side of the dense product that sets the rate.
            "large_states": 4 if tiny else 320,
            "large_tokens": 500 if tiny else 1_000_000,
        }
    )
