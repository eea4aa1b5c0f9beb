"""python -m experiments.benchmarks.recipe --config=configs/recipe.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    arguments = {"c1": 0.1, "c2": 0.1, "max_iterations": 100, "all_possible_transitions": True}
    return ConfigDict(
        {"sentences": 20 if tiny else 10**9, "arguments": arguments, "repeats": 1 if tiny else 5}
    )
