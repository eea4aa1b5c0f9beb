"""The biaffine scorer, and when it is the default."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import InputError, Parser
from jstruct.features import batching
from jstruct.models import fitting
from jstruct.models.parsing import schedules
from jstruct.scorers.neural.biaffine import LSTM
from tests.analysers import toy

BRIEF = {"scorer": "biaffine", "max_iterations": 8, "devices": 1}


@pytest.fixture(scope="module")
def gold(treebanks):
    return jstruct.read_trees(treebanks / "train.conllu")


@pytest.fixture(scope="module")
def biaffine(gold):
    """Half of its heads are hidden, and another half of its relations."""

    def hidden(labels, phase):
        return tuple(() if (t + phase) % 2 else x for t, x in enumerate(labels))

    partial = [
        replace(x, heads=hidden(x.heads, k // 2), relations=hidden(x.relations, k // 4))
        for k, x in enumerate(gold)
    ]
    return Parser.train(partial, **BRIEF)


def test_the_lstm_follows_its_equations():
    inputs = np.random.default_rng(0).normal(size=(2, 5, 3)).astype(np.float32)
    shapes, rng = LSTM(4).init(jax.random.key(0), inputs), np.random.default_rng(1)
    variables = jax.tree.map(lambda x: rng.normal(size=x.shape).astype(np.float32), shapes)
    own = jax.tree.map(np.asarray, variables["params"])
    output = cell = np.zeros((2, 4))
    for t, found in enumerate(LSTM(4).apply(variables, inputs).swapaxes(0, 1)):
        gates = (
            inputs[:, t] @ own["Dense_0"]["kernel"]
            + own["Dense_0"]["bias"]
            + output @ own["kernel"]
        )
        enter, forget, new, leave = np.split(gates, 4, axis=1)
        cell = cell / (1 + np.exp(-forget - 1)) + np.tanh(new) / (1 + np.exp(-enter))
        output = np.tanh(cell) / (1 + np.exp(-leave))
        assert_allclose(found, output, atol=1e-5)


def test_size_classes_have_the_least_padding():
    lengths = np.random.default_rng(0).integers(1, 12, 40)

    def padded(limits):
        return sum(min(x for x in limits if x >= n) for n in lengths)

    pairs = [(a, b, lengths.max()) for a in range(1, 12) for b in range(1, 12)]
    assert padded(batching.least_padding(lengths, 3)) == min(map(padded, pairs))


@pytest.mark.slow
def test_it_learns_from_partial_trees_and_survives_saving(biaffine, gold):
    assert pickle.loads(pickle.dumps(biaffine)).evaluate(gold).las == 1


@pytest.mark.slow
def test_padding_and_neighbours_change_no_probability(biaffine, gold):
    long = [(row[0], row[2]) for row in toy.ROWS[0] * 4]
    alone, among = biaffine.parse(gold[:1])[0], biaffine.parse([long, *gold[::-1]])[-1]
    assert_allclose(alone.probabilities, among.probabilities, atol=1e-5)
    assert_allclose(alone.labelled_arcs.marginals(), among.labelled_arcs.marginals(), atol=1e-5)


@pytest.mark.slow
def test_training_goes_on_with_a_new_relation(biaffine, gold):
    renamed = [
        replace(tree, relations=tuple(("dobj",) if x == ("obj",) else x for x in tree.relations))
        for tree in gold
    ]
    further = Parser.train(renamed, init=biaffine, devices=1)
    assert further.relations.names == (*biaffine.relations.names, "dobj")
    assert further.evaluate(renamed).las == 1
    with pytest.raises(InputError, match="--scorer is decided by the model in --init"):
        Parser.train(gold, init=biaffine, scorer="linear")


@pytest.mark.slow
def test_it_reads_an_encoder_and_fine_tunes_it(gold, tiny_encoder):
    options = BRIEF | {"encoder": tiny_encoder, "finetune": True, "finetune_epochs": 1}
    parser = Parser.train(gold, **options)
    assert parser.summary["tuned_weights"] and parser.evaluate(gold).las > 0.98


@pytest.mark.slow
def test_both_is_the_mean_of_the_two_scorers(treebanks):
    gold = jstruct.read_trees(treebanks / "train.knp")
    both = Parser.train(gold, chunker=False, stream=True, **BRIEF | {"scorer": "both"})
    both = pickle.loads(pickle.dumps(both))
    network = replace(both, second=None)
    linear = replace(network, scorer=both.second, relations=None)
    mean, *halves = (x._scores(gold[:1], False)[0].arcs for x in (both, network, linear))
    assert_allclose(mean, sum(halves) / 2, rtol=1e-5)
    assert not np.allclose(*halves) and both.evaluate(gold).las == 1
    assert Parser.train(gold, init=both, max_iterations=1, devices=1).second is not None


@pytest.mark.parametrize(
    ("file", "keywords", "least", "scorer"),
    [
        ("train.conllu", {}, 10**6, None),
        ("train.conllu", {"seed": 1, "projective": False}, 100, "biaffine"),
        ("train.knp", {}, 100, "both"),
        ("train.conllu", {"l2": 1.0}, 100, None),
        ("train.conllu", {"method": "tree"}, 100, None),
        ("train.conllu", {"max_iterations": 50}, 100, None),
    ],
)
def test_the_default_is_neural_only_for_a_large_corpus_and_no_linear_flag(
    treebanks, monkeypatch, file, keywords, least, scorer
):
    monkeypatch.setattr(schedules, "_LEAST_HEADS", least)
    task = fitting.new_task("parse", keywords)
    assert task.load(treebanks / file).settings.scorer == scorer
    assert task.for_grid().load(treebanks / file).settings.scorer is None


@pytest.mark.slow
def test_a_linear_run_is_resumed_as_one(gold, monkeypatch, tmp_path):
    first = Parser.train(gold, checkpoint=tmp_path)
    monkeypatch.setattr(schedules, "_LEAST_HEADS", 1)
    again = Parser.train(gold, checkpoint=tmp_path, resume=True)
    assert again.is_linear and again.summary["objective"] == first.summary["objective"]


@pytest.mark.slow
def test_an_anchored_parser_does_not_forget(biaffine, gold):
    answered = replace(gold[0], heads=((2,), (), (), (), ()), relations=())
    assert Parser.train([answered], init=biaffine, anchor=True).evaluate(gold).las == 1
