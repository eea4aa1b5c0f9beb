import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import InputError, Tagger
from jstruct.config.settings import TaggerSettings
from jstruct.corpus import folds, lists
from jstruct.corpus.folds import Split
from jstruct.learning import devices, steps
from jstruct.models.fitting import new_task
from jstruct.training import optimisation, packing
from jstruct.training.linear import memory
from tests.learning.test_training import EDGES, UNARY, corpus

pytestmark = pytest.mark.slow


def weights(tagger):
    found = tagger.inspect(None)
    rows = found["features"] + found["transitions"] + found["edge_features"]
    return {
        tuple(str(x) for key, x in row.items() if key != "weight"): row["weight"] for row in rows
    }


def collecting(taggers):
    def score(tagger, held_out):
        taggers.append(tagger)
        return {"number": len(taggers) - 1}

    return score


@pytest.mark.parametrize("kind", ["observed", "frequent"])
def test_a_cell_equals_training_on_its_fold_alone_so_nothing_leaks(kind):
    """Held out are a word, a label, label pairs, and the counts that would pass both cut-offs."""
    sentences = lists.sentences(*corpus(True))
    sentences += lists.sentences([["secret", "rare", "x", "d"]] * 25, [["D", "C", "C", "A"]] * 25)
    splits = [Split(range(41), range(41, 66)), Split(range(10, 66), range(10))]
    options = {"template": EDGES + "#min_count=12\nU2:%x[1,0]", "weights": kind, "tolerance": 0}
    taggers = []
    grid = {"l2": [0.3], "min_count": [1, 2]}
    result = jstruct.sweep(
        sentences, grid=grid, folds=splits, score=collecting(taggers), lanes=3, **options
    )
    assert [(cell.fold, cell.settings["min_count"]) for cell in result.cells] == [
        (0, 1),
        (0, 2),
        (1, 1),
        (1, 2),
    ]
    for cell in result.cells[1:3]:
        alone = Tagger.train(
            [sentences[i] for i in splits[cell.fold].train], **options, **cell.settings
        )
        swept = taggers[int(cell.scores["number"])]
        assert swept.labels == alone.labels
        assert weights(swept).keys() == weights(alone).keys()
        assert_allclose(cell.objective, alone.summary["objective"], rtol=1e-5)
        assert weights(swept) == pytest.approx(weights(alone), abs=0.01)


@pytest.mark.parametrize(
    ("options", "grid"),
    [
        ({"algorithm": "perceptron"}, {"alpha": [0, 2]}),
        ({"algorithm": "pa"}, {"aggressiveness": [0.125, 0.0625]}),
        ({"algorithm": "sgd"}, {"l2": [0.1, 2]}),
    ],
)
def test_an_online_cell_equals_the_same_batches_without_vmap(options, grid):
    options = options | {"template": UNARY, "max_iterations": 3, "batch_size": 4}
    task = new_task("tag", options).load(*corpus(False))
    sentences, taggers = task.corpus.sample, []
    splits = folds.splits(sentences, 2)
    result = jstruct.sweep(
        sentences, grid=grid, folds=splits, score=collecting(taggers), lanes=3, **options
    )

    cell = result.cells[3]
    task = task.with_settings(**cell.settings).resolved()
    members = np.isin(np.arange(len(sentences)), splits[1].train)
    featuriser, parts = task.featuriser(), task.parts(sentences)
    problem = packing.pack_whole(task, featuriser, parts, 1, ~members * 1)
    active, _ = featuriser.within(members.repeat(parts.sizes), task.settings)
    hyper = optimisation.hyperparameters(task.settings, np.float32(members))._replace(
        active=active, labels=task.fold_labels(parts, members)
    )
    *_, (last, _) = steps.iterate(
        optimisation.trainer(task.settings),
        [devices.place(problem, None)],
        hyper,
        featuriser.index.initial(),
        0,
    )
    alone = task.model(featuriser, np.array(last.weights), None)
    assert weights(taggers[int(cell.scores["number"])]) == pytest.approx(weights(alone), abs=1e-5)
    assert_allclose(cell.objective, last.objective, rtol=1e-5)


def test_a_cell_that_starts_from_its_neighbour_reaches_the_same_optimum():
    sentences, options = lists.sentences(*corpus(False)), {"template": UNARY, "tolerance": 0}
    split = Split(range(30), range(30, 41))
    cell = jstruct.sweep(sentences, grid={"l2": [0.2, 0.4]}, folds=[split], **options).cells[0]
    alone = Tagger.train(sentences[:30], l2=0.2, **options)
    assert_allclose(cell.objective, alone.summary["objective"], rtol=1e-5)


def test_an_interrupted_sweep_resumes_and_another_is_refused(tmp_path):
    options = {"template": UNARY, "algorithm": "perceptron", "grid": {"alpha": [0, 3]}, "folds": 2}
    whole = jstruct.sweep(*corpus(False), **options)

    def interrupt(cell, finished, total):
        if finished == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jstruct.sweep(*corpus(False), checkpoint=tmp_path, progress=interrupt, **options)
    seen, options = [], options | {"resume": True}
    resumed = jstruct.sweep(
        *corpus(False), checkpoint=tmp_path, progress=lambda *a: seen.append(a[1:]), **options
    )
    assert (resumed, seen) == (whole, [(4, 4)])
    assert whole.best == max(whole.means(), key=lambda pair: pair[1])[0]
    with pytest.raises(InputError, match=r"made with other data, other folds, seed=0 \(now 1\);"):
        jstruct.sweep(*corpus(True), checkpoint=tmp_path, seed=1, **options)


def test_the_grid_is_split_to_fit_the_memory_budget():
    def fitting(gigabytes):
        return memory.lanes(
            2**23, 0, TaggerSettings(max_memory=gigabytes), devices=2
        )  # 1 GB a cell.

    assert [fitting(x) for x in (1.5, 2, 7)] == [(1, 1), (2, 1), (2, 3)]


def test_folds_keep_documents_whole(write):
    text = "".join(
        f"# newdoc\n1\ta\t_\tX\t_\t_\t0\t_\t_\t_\n\n1\t{i}\t_\tX\t_\t_\t0\t_\t_\t_\n\n"
        for i in range(3)
    )
    assert folds.assign(jstruct.read(write(text)), 2).tolist() == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "number of folds"),
        ({"folds": [([0, 1], [1])]}, "also holds out"),
        ({"grid": {"seed": [1]}}, "unknown setting to sweep"),
        ({"grid": {"l2": [-1]}}, "at least 0"),
        ({"grid": {"l2": [1]}, "algorithm": "pa"}, "no effect"),
    ],
)
def test_bad_sweeps(options, message):
    with pytest.raises(InputError, match=message):
        jstruct.sweep(*corpus(False), **options)


def test_the_command_picks_the_best_and_retrains_on_two_devices(recipes, tmp_path):
    arguments = ["train", "-", f"--model={tmp_path / 'm'}", "--folds=2", "--l2=1000,0.1", "--json"]
    arguments += ["--template=U0:%x[0,0]\nU1:%shape[0,0]\nU2:%x[-1,0]\nB", "--tolerance=0.01"]
    output = subprocess.run(
        [sys.executable, "-m", "jstruct", *arguments],
        input=recipes[0].read_bytes(),
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        check=True,
        capture_output=True,
    ).stdout
    summary = json.loads(output)
    assert summary["best"] == {"l2": 0.1}
    assert summary["folds"][0]["f1"] < 0.6 < summary["folds"][1]["f1"]
    assert (jstruct.load(tmp_path / "m").settings["l2"], summary["sentences"]) == (0.1, 260)
