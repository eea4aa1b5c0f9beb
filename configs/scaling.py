"""python -m experiments.benchmarks.scaling --config=configs/scaling.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict

_IN_MEMORY = ("--weights=observed --max_iterations=30",)
_STREAMED = (
    "--stream --hash_bits=18 --max_iterations=2",
    "--stream --hash_bits=18 --algorithm=sgd --max_iterations=2",
)


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    sizes = [(tokens, labels) for labels in (2, 4, 8, 22) for tokens in (1000, 100_000)]
    return ConfigDict(
        {
            "sentences": 10 if tiny else 10**9,
            # Copies of the corpus, and the flags of each training on them.
            "runs": ((2, ("--stream --hash_bits=8 --algorithm=perceptron --max_iterations=2",)),)
            if tiny
            else ((1, _IN_MEMORY), (10, _IN_MEMORY), (95, _STREAMED)),
            "chains": ((8, 2),) if tiny else tuple(sizes),
            "repeats": 1 if tiny else 5,
        }
    )
