"""python -m experiments.benchmarks.tagging --config=configs/tagging.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    lbfgs = {"flags": "--weights=observed --l2=1", "peer": {"c2": 1}}
    trainings = {"lbfgs": lbfgs | {"sentences": 10**9, "repeats": 1}}
    if not tiny:
        # Each has the fewest epochs from which it stays at F1 93.5, and otherwise its defaults.
        peer = {"algorithm": "l2sgd", "max_iterations": 15}
        sgd = {"flags": "--algorithm=sgd --max_iterations=2", "peer": peer}
        trainings["sgd"] = sgd | {"sentences": 10**9, "repeats": 3}
        trainings["small"] = lbfgs | {"sentences": 200, "repeats": 3}
        trainings["next"] = lbfgs | {"earlier": 200, "sentences": 230, "repeats": 3}
    return ConfigDict(
        {
            "sentences": 40 if tiny else 10**9,  # The most that are read from each file.
            "trainings": trainings,
            "repeats": 1 if tiny else 5,
            "few": 200,  # Test sentences, for whole processes that tag.
        }
    )
