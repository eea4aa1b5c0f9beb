"""All array code lowers for accelerators, with no call back to the host and no float64."""

import functools
import inspect
import re

import jax
import numpy as np
import pytest

from jstruct import (
    Parser,
    PhraseTagger,
    SpanTagger,
    Tagger,
    brackets,
    chain,
    committee,
    costs,
    hmm,
    lattice,
    segments,
    tree,
)
from jstruct.learning import em, steps
from jstruct.models.hidden_markov.baum_welch import Flat
from jstruct.structures import maxent
from jstruct.structures.packed import chain as packed_chain
from tests.learning.test_training import EDGES, UNARY, corpus

pytestmark = pytest.mark.slow


def assert_lowers(function, *arguments, **keywords):
    exported = jax.export.export(jax.jit(function), platforms=["tpu", "cuda"])
    text = exported(*arguments, **keywords).mlir_module()
    text = "\n".join(line for line in text.splitlines() if not line.startswith("#loc"))
    assert not re.findall(r"callback|infeed|outfeed|[<x]f64>", text)


def test_the_check_finds_a_callback_and_float64():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_lowers(lambda x: jax.pure_callback(np.sin, x, x), np.float32(1))
    with jax.enable_x64(), pytest.raises(AssertionError):
        assert_lowers(lambda x: x.astype(float), np.float32(1))


def floats(*shape):
    return np.ones(shape, np.float32)


def numbers(*shape):
    return np.zeros(shape, np.int32)


PARAMETERS = hmm.Parameters(floats(3), floats(3, 3), floats(3, 5))
MADE = committee.Decisions(floats(4), floats(4) > 0, floats(4) > 0)
STATIC = {"k": 2, "size": 4, "num_states": 3, "num_symbols": 5, "num_classes": 2}
ARRAYS = {
    chain: {"unary": floats(4, 3), "labels": numbers(4), "allowed": floats(4, 3) > 0},
    hmm: {"parameters": PARAMETERS, "counts": PARAMETERS, "symbols": numbers(4)},
    lattice: {
        "unary": floats(3),
        "lattice": lattice.build([0, 0, 1], [1, 2, 2], [0, 1, 2]),
        "candidates": numbers(2),
        "allowed": floats(3) > 0,
    },
    tree: {"arcs": floats(4, 4), "heads": numbers(4), "allowed": floats(4, 4) > 0},
    segments: {"unary": floats(4, 2, 3), "labels": numbers(4, 2), "allowed": floats(4, 2, 3) > 0},
    brackets: {
        "spans": floats(4, 4, 3),
        "labels": numbers(4, 4),
        "allowed": floats(4, 4, 3) > 0,
        "known": floats(4, 4, 3) > 0,
    },
    costs: {"cost": floats(3, 3), "marginals": floats(4, 3), "allowed": floats(4, 3) > 0},
    committee: {
        "probabilities": floats(4, 4),
        "weights": floats(2, 4, 4),
        "candidates": floats(4, 4) > 0,
        "curves": floats(1, 5),
        "heads": numbers(2, 4),
        "made": MADE,
        "gold": numbers(4),
        "classes": numbers(4),
    },
}
COMMON = {
    "transition": floats(3, 3),
    "start": 0,
    "stop": 2,
    "target": 0.5,
    "states": numbers(4),
    "categories": numbers(3),
    "scores": floats(2),
    "accuracies": floats(2),
}
OWN = {
    "to_tree": {"weights": floats(3, 4)},
    "best_only": {"weights": floats(4, 4)},
    "upper_bound": {"probabilities": floats(2, 4, 4)},
}
# These pack lists of any lengths on the host. Their steps are lowered below.
ON_THE_HOST = "build", "stack", "baum_welch", "stepwise_em", "supervised"


@pytest.mark.parametrize("module", ARRAYS, ids=lambda module: module.__name__)
def test_every_public_function(module):
    for name in module.__all__:
        if name in ON_THE_HOST or isinstance(function := getattr(module, name), type):
            continue
        parameters = inspect.signature(function).parameters
        needed = {x for x, each in parameters.items() if each.default is each.empty}
        known = COMMON | ARRAYS[module] | OWN.get(name, {}) | {"key": jax.random.key(0)}
        known |= {f"other_{x}": array for x, array in known.items()}
        arrays = {x: known[x] for x in needed - STATIC.keys() - {"projective"}}
        static = {x: STATIC[x] for x in needed & STATIC.keys()}
        ways = [{x: way} for x in ("projective", "parallel") if x in parameters for way in (1, 0)]
        for way in ways[: 1 if name == "top_k" else 2] or [{}]:  # It has only projective trees.
            assert_lowers(functools.partial(function, **static, **way), **arrays)


def test_the_decoding_kernels():
    start, local = np.ones(4, bool), maxent.Local(floats(4, 3), floats(4, 4, 3))
    scores = packed_chain.Parts(floats(4, 3), floats(3, 3))
    for function in (maxent.viterbi, maxent.approximate_viterbi, maxent.marginals, maxent.ways_on):
        assert_lowers(function, scores, start, local)
    assert_lowers(packed_chain.viterbi, scores._replace(unary=floats(4, 1, 3)), start[:, None])


class Lowered(Exception):
    pass


SENTENCES, LABELS = corpus(True)
SPANS = [["B-X" if word == "a" else "O" for word in words] for words in SENTENCES]
HEADS = [[None, *range(1, len(words))] if words[1:] else [0] for words in SENTENCES]
ARCS = {"template": "U:%head[0,0]\n"}


@pytest.mark.parametrize(
    ("kind", "labels", "options"),
    [
        (Tagger, LABELS, {"template": EDGES, "l1": 1, "alpha": 1}),
        (Tagger, SPANS, {"template": UNARY, "algorithm": "sgd", "entity_ratio": 0.1}),
        (Tagger, LABELS, {"template": EDGES, "algorithm": "arow"}),
        (Tagger, LABELS, {"template": UNARY, "algorithm": "pa", "stream": True}),
        (PhraseTagger, SPANS, {"template": "U:%phrase[0,0]\nB\n"}),
        (PhraseTagger, SPANS, {"template": "U:%phrase[0,0]\nB\n", "algorithm": "perceptron"}),
        (SpanTagger, SPANS, {"template": "U:%x[0,0]\n"}),
        (Parser, HEADS, ARCS),
        (Parser, HEADS, ARCS | {"projective": False}),
        (Parser, HEADS, ARCS | {"algorithm": "perceptron"}),
        (Parser, HEADS, ARCS | {"method": "pairwise"}),
        (Parser, HEADS, {"method": "network"}),
        (Parser, HEADS, {"scorer": "biaffine"}),
        (Tagger, LABELS, {"template": UNARY, "algorithm": "adam"}),
        (Tagger, SPANS, {"template": UNARY, "encoder": True}),
        (Tagger, SPANS, {"template": UNARY, "encoder": True, "algorithm": "pa"}),
        (Tagger, SPANS, {"template": UNARY, "encoder": True, "finetune": True}),
        (PhraseTagger, SPANS, {"template": "U:%phrase[0,0]\nB\n", "encoder": True}),
        (Parser, HEADS, ARCS | {"encoder": True, "finetune": True}),
    ],
)
def test_the_training_step_of_each_model(kind, labels, options, monkeypatch, tiny_encoder):
    iterate = steps.iterate

    def lower(trainer, pieces, hyper, weights, *rest):
        if "finetune" in options and not isinstance(weights, dict):  # The frozen stage.
            return iterate(trainer, pieces, hyper, weights, *rest)

        def step(weights, problem, hyper):
            state = trainer.visit(trainer.init(weights, jax.random.key(0), hyper), problem, hyper)
            return trainer.status(trainer.finish(state, hyper), hyper)

        assert_lowers(step, weights, pieces[0], hyper)
        raise Lowered

    monkeypatch.setattr(steps, "iterate", lower)
    with pytest.raises(Lowered):
        kind.train(
            SENTENCES,
            labels,
            **options | ({"encoder": tiny_encoder} if "encoder" in options else {}),
        )


def test_the_steps_of_em():
    groups, key = Flat(np.arange(5), np.array([2, 3])).groups(5, None), jax.random.key(0)
    assert_lowers(em.exact_step, PARAMETERS, groups, 0.1)
    assert_lowers(
        lambda x: em.stepwise_step(x, em.stepwise_start(x), groups[0], 0.1, 5), PARAMETERS
    )
    assert_lowers(
        lambda x: em.sampled_step(key, x, em.first_states(key, x, groups), groups, 0.1, 1),
        PARAMETERS,
    )
