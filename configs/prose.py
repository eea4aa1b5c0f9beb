"""python -m experiments.prose --config=configs/prose.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    """The rules were written with "dev"."""
    parts = {"standard": ("test", "eval"), "dev": ("dev", "training")}
    parts["tiny"] = parts["standard"]  # It takes a few seconds.
    return ConfigDict(dict(zip(("ewt", "drugs"), parts[setting], strict=True)))
