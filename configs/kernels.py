"""python -m experiments.benchmarks.kernels --config=configs/kernels.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "labels": (3,) if tiny else (22, 73),
            "sentences": 4 if tiny else 256,
            "tokens": 32,
            "repeats": 1 if tiny else 8,
            "torch": not tiny,  # Needs the extra `peers`.
            "rules": not tiny,  # Whether to time the hand-written derivatives beside autodiff.
            "lattice_block": (8, 2) if tiny else (2048, 16),  # States in a row, and rows.
            # Blocks, tokens in each, frequent features and classes. Those of CoNLL-2000, roughly.
            "linear_pass": (2, 8, 5, 8) if tiny else (8, 4096, 30_000, 24),
        }
    )
