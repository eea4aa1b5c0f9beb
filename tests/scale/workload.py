"""Trains a few small models, and prints their objectives. Tests run it on several devices.

python -m tests.scale.workload FOLDER [COORDINATOR PROCESS_ID]
"""

import json
import sys
from pathlib import Path

import jax

import jstruct
from jstruct.training import shards

TEMPLATE = "U0:%x[0,0]\nU1:%x[-1,0]\nB\n"


def write_files(folder, sentences):
    """Two files of unequal sizes. Only the second has the label LAST, and a long sentence."""
    rows = [
        list(zip(each.columns[0], ("|".join(y) or "?" for y in each.labels), strict=True))
        for each in sentences
    ]
    parts = rows[:90], [*rows[90:120], [("and", "O")] * 300 + [("finally", "LAST")]]
    for name, part in zip("ab", parts, strict=True):
        text = "".join("".join(f"{x}\t{y}\n" for x, y in each) + "\n" for each in part)
        (folder / name).write_text(text)


def objectives(folder):
    files, options = [folder / "a", folder / "b"], {"template": TEMPLATE, "min_count": 2, "l2": 2}
    sentences = jstruct.read(files[0])
    models = {
        "crf": jstruct.Tagger.train(sentences, tolerance=1e-6, **options),
        "streamed": jstruct.Tagger.train(files, l1=0.1, tolerance=1e-6, stream=True, **options),
        "ratio": jstruct.Tagger.train(sentences, entity_ratio=0.5, tolerance=1e-6, **options),
        "hmm": jstruct.HMM.train(files[0], states=3, max_iterations=8),
    }
    found = {name: model.summary for name, model in models.items()}
    swept = jstruct.sweep(sentences, grid={"l2": [1, 2, 4]}, folds=2, tolerance=1e-6, **options)
    return found | {f"cell {i}": cell._asdict() for i, cell in enumerate(swept.cells)}


if __name__ == "__main__":
    folder, *cluster = sys.argv[1:]
    if cluster:
        address, number = cluster[0], int(cluster[1])
        where = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, 2, number, **where)
    shards.SHARD_TOKENS = 300
    print("\n" + json.dumps(objectives(Path(folder))))
