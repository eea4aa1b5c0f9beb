"""Threads share a pass where JAX has one device, and find what one thread finds."""

import random

import jax
import pytest
from numpy.testing import assert_allclose

from jstruct import Parser, Tagger
from jstruct.config import machine
from jstruct.learning import threads

TEMPLATE = "U0:%x[0,0]\nU1:%x[-1,0]\nB\n"


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.fixture
def shared(monkeypatch):
    """The number of threads at each visit that was shared, however small the corpus."""
    found, portions = [], threads.portions
    monkeypatch.setattr(threads, "_FEWEST_UNITS", 1)
    monkeypatch.setattr(threads, "portions", lambda x: found.append(x.threads) or portions(x))
    return found


def corpus(lengths, labels):
    rng = random.Random(0)
    sentences = [rng.choices("abcdefg", k=length) for length in lengths]
    return sentences, [[rng.choice(labels) for _ in words] for words in sentences]


def course(kind, data, **settings):
    found = []
    kind.train(*data, progress=found.append, max_iterations=5, **settings)
    return [each.objective for each in found]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "data", "settings"),
    [
        (Tagger, corpus([*range(1, 30), 300], "XYZ"), {"template": TEMPLATE, "l1": 0.1}),
        (
            Tagger,
            corpus(range(1, 30), ["B-X", None, None]),
            {"template": TEMPLATE, "entity_ratio": 0.2},
        ),
        (Parser, ([list("abc"), list("cb")] * 4, [[2, 0, 2], [0, 1]] * 4), {"algorithm": "lbfgs"}),
    ],
    ids=["two size classes", "entity ratio", "trees"],
)
def test_three_threads_take_the_steps_of_one(kind, data, settings, shared):
    alone = course(kind, data, devices=1, **settings)
    assert not shared
    together = course(kind, data, **settings)
    assert set(shared) == {3}
    assert_allclose(together, alone, rtol=1e-3)
    assert course(kind, data, **settings) == together


@pytest.mark.slow
def test_a_network_keeps_its_batches(shared):
    data = [list("abc"), list("cb")] * 12, [[2, 0, 2], [0, 1]] * 12
    alone = course(Parser, data, method="network", batch_size=12, devices=1)
    assert course(Parser, data, method="network", batch_size=12) == alone
    assert not shared


@pytest.mark.slow
def test_a_parsers_relations_keep_to_its_limit(shared):
    data, relations = ([list("abc")] * 6, [[2, 0, 2]] * 6), [["x", "root", "y"]] * 6
    course(Parser, data, relations=relations, devices=1)
    assert not shared
    course(Parser, data, relations=relations, algorithm="sgd")
    assert shared


@pytest.mark.slow
def test_training_goes_on_when_python_refuses_threads(shared, monkeypatch):
    class Closed(threads.ThreadPoolExecutor):
        def submit(self, *_):
            raise RuntimeError("cannot schedule new futures after interpreter shutdown")

    data = corpus(range(1, 30), "XYZ")
    together = course(Tagger, data, template=TEMPLATE)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", Closed)
    assert course(Tagger, data, template=TEMPLATE) == together


@pytest.mark.slow
def test_a_setting_of_the_callers_thread_does_no_harm(shared):
    data = corpus(range(1, 30), "XYZ")
    with jax.enable_x64():
        together = course(Tagger, data, template=TEMPLATE)
    assert shared
    assert_allclose(together, course(Tagger, data, template=TEMPLATE, devices=1), rtol=1e-3)


@pytest.mark.parametrize(
    ("units", "limit", "asked", "expected"),
    [
        (10**6, None, "", 3),
        (10**6, 2, "", 2),
        (10**6, None, "1", 1),
        (10**6, None, "2,4", 2),
        (10**6, None, "0", 3),
        (10**6, None, "many", 3),
        (20_000, None, "", 2),
        (19_999, None, "", 1),
        (5, None, "", 1),
    ],
)
def test_their_number(units, limit, asked, expected, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.count(units, limit) == expected
