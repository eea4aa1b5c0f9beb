"""python -m experiments.benchmarks --config=configs/benchmarks.py --data_dir=D --workdir=W"""

from ml_collections import ConfigDict

_ALL = (
    "tagging defaults kernels baum_welch perceptron sweep estimator recipe segmenting lattice "
    "trees encoding annotating aggregating parsing analysing spans"
)


def get_config(setting: str = "standard") -> ConfigDict:
    tiny = {"standard": False, "tiny": True}[setting]
    return ConfigDict(
        {
            "benchmarks": ("kernels",) if tiny else tuple(_ALL.split()),
            "setting": setting,  # Of each benchmark's own config.
        }
    )
