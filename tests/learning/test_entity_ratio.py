import random
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.special import softmax

from jstruct import Gazetteer, JstructWarning, Tagger, chain, read, sweep
from jstruct.config.settings import TaggerSettings
from jstruct.corpus import lists
from jstruct.corpus.folds import Split
from jstruct.features.batching import training_plan
from jstruct.learning import entity_ratio, objectives
from jstruct.learning.adapters.chains import ChainAnnotation, Chains
from jstruct.learning.problem import Block
from jstruct.models.tagging.task import TaggerTask
from jstruct.training import optimisation, shards


@pytest.mark.parametrize("ratio", [0.1, 0.95])
def test_the_penalty_and_its_gradient_match_autodiff_of_the_marginals(ratio):
    rng = np.random.default_rng(0)
    scores = np.float32(rng.normal(size=(6, 1, 3))), np.float32(rng.normal(size=9))
    entities = np.array([True, True, False])

    def expected(scores):
        share = (chain.marginals(scores[0][:, 0], scores[1].reshape(3, 3)) @ entities).mean()
        return entity_ratio.STRENGTH * 6 * (jnp.abs(share - ratio) - 0.02) ** 2

    structure = Chains(jnp.zeros((1, 3)), None, entities, None, exact=False)
    zeros = np.zeros((6, 1), int)
    block = Block((), zeros, ChainAnnotation(np.arange(6)[:, None] == 0, zeros))
    hyper = optimisation.hyperparameters(TaggerSettings(entity_ratio=ratio), np.ones(1, np.float32))
    (loss, gradient), (counts, by_score) = jax.jit(objectives.with_entities)(
        scores, structure, block, hyper
    )
    slope = counts.slope(hyper.entity_range)
    found = (
        loss + counts.penalty(hyper.entity_range),
        jax.tree.map(lambda own, more: own + slope * more, gradient, by_score),
    )
    for ours, wanted in zip(
        *map(jax.tree.leaves, (found, jax.value_and_grad(expected)(scores))), strict=True
    ):
        assert_allclose(ours, wanted, rtol=1e-4, atol=1e-4)


# Sentences of very different shares, so that any block's is far from that of the corpus.
UNEVEN = [
    replace(sentence, weight=1 + number % 2)
    for number, sentence in enumerate(
        lists.sentences(
            [list("aaab")] * 10 + [list("cccb")] * 20,
            [["X", "X", None, None]] * 10 + [[None] * 4] * 20,
        )
    )
]
OPTIONS = {"template": "U:%x[0,0]", "weights": "all", "entity_ratio": 0.4, "l2": 0.5}


@pytest.fixture(scope="module")
def lowest():
    """The minimum for UNEVEN. Without transitions, a token's labels are a softmax of its word's."""

    def objective(weights):
        entity = dict(zip("abc", softmax(weights.reshape(3, 2), axis=1)[:, 1], strict=True))
        rows = [
            (entity[word], bool(label), sentence.weight)
            for sentence in UNEVEN
            for word, label in zip(sentence.tokens, sentence.labels, strict=True)
        ]
        chance, marked, weight = np.array(rows).T
        excess = max(abs(np.average(chance, weights=weight) - 0.4) - 0.02, 0)
        penalties = 10 * weight.sum() * excess**2 + 0.5 * weights @ weights
        return penalties - (weight * marked) @ np.log(chance)

    return scipy.optimize.minimize(objective, np.zeros(6)).fun


@pytest.mark.parametrize("way", ["one block", "many blocks", "streamed", "a fold", "sgd"])
def test_the_objective_does_not_depend_on_how_the_corpus_is_cut(way, lowest, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 25)
    if way in ("many blocks", "a fold"):
        monkeypatch.setattr(TaggerTask, "plan", lambda _, sizes, __: training_plan(sizes, 8))
    if way == "a fold":
        folds = [Split(range(30), range(30, 35))]
        found = sweep(UNEVEN + UNEVEN[:5], folds=folds, **OPTIONS).cells[0].objective
    else:
        own = {"algorithm": "sgd", "batch_size": 1, "max_iterations": 100} if way == "sgd" else {}
        tagger = Tagger.train(UNEVEN, stream=way == "streamed", **OPTIONS, **own)
        found = tagger.summary["objective"]
    assert found == pytest.approx(lowest, rel=0.01 if way == "sgd" else 1e-4)


def test_a_gazetteer_alone_trains_a_useful_model_only_with_the_penalty(cli, write):
    rng, cities = random.Random(0), ["Oslo", "Lima", "New York", "Cairo", "Quito", "San Juan"]
    frames = ["we flew to {} last week", "the mayor of {} spoke today", "rain fell on {} all day"]
    lines = [rng.choice(frames).format(rng.choice(cities)) for _ in range(60)]
    names = write("Oslo\tCITY\nNew York\tCITY\nYork\tDUKE\nCairo\tCITY\n", "names")
    partial = write(
        cli("label", write("\n".join(lines)), "--format=words", "--gazetteer", names).out, "partial"
    )
    assert set(partial.read_text().split()[1::2]) == {"?", "B-CITY", "I-CITY"}

    words = ["we", "flew", "to", "Bern", "last", "week"]
    assert Tagger.train(partial, entity_ratio=0.21).tag(words) == [
        "O",
        "O",
        "O",
        "B-CITY",
        "O",
        "O",
    ]
    with pytest.warns(JstructWarning, match="no token is marked O"):
        assert "O" not in Tagger.train(partial).tag(words)


def test_a_gazetteer_keeps_labels_that_are_there(write):
    [found] = Gazetteer({"a b": "X", "c": "Y"}).label(read(write("a ?\nb O\nc ?\n")))
    assert found.labels == ((), ("O",), ("B-Y",))
