"""python -m experiments.hierarchical_cost --config=configs/hierarchical_cost.py \
--data_dir=D --workdir=W

Add `:tiny` to the config's name for a quick check, or `:paper` for the paper's full grid, which
needs a larger machine.
"""

from ml_collections import ConfigDict


def get_config(setting: str = "standard") -> ConfigDict:
    standard = {
        "sentences": 10**9,  # The most that are read.
        "folds": 10,
        "sentence_folds": 2,  # How many of the control's folds are run.
        "hierarchy_alphas": (0.0, 3.0, 6.0, 9.0),
        "hamming_alphas": (20.0, 47.0),
        "aggressiveness": (0.03,),
        "margin_alphas": (0.3,),
        "selection_epochs": 3,
        "epochs": 8,
        "pa_epochs": 8,
        "crf_epochs": 5,
        "terms_epochs": 8,
        "batch_size": 8,
        "crf_batch_size": 200,
        "states": 160,
        "threshold": 0.5,
        "coarse_share": 0.5,  # Of the training terms, in the row with coarse labels.
        "seed": 0,
    }
    epochs = ("selection_epochs", "epochs", "pa_epochs", "crf_epochs", "terms_epochs")
    changes = {
        "standard": {},
        "tiny": dict.fromkeys(epochs, 1)
        | {
            "sentences": 24,
            "folds": 2,
            "states": 4,
            "hierarchy_alphas": (0.0, 9.0),
            "hamming_alphas": (47.0,),
            "margin_alphas": (0.3,),
        },
        "paper": dict(zip(epochs, (5, 10, 29, 30, 20), strict=True))
        | {
            "hierarchy_alphas": tuple(i / 10 for i in (*range(0, 60, 2), *range(60, 101))),
            "hamming_alphas": tuple(map(float, range(1, 101))),
            "aggressiveness": (0.003, 0.01, 0.03, 0.1, 0.3, 1.0),
            "margin_alphas": (0.1, 0.2, 0.3, 0.5, 1.0),
            "batch_size": 1,
            "sentence_folds": 10,
        },
    }
    return ConfigDict(standard | changes[setting])
