import functools
import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from jstruct import InputError, JstructWarning
from jstruct.nn import CRF

LABELS = ("O", "B-X", "I-X")
LAYER = CRF(LABELS, scheme="iob2")
LENGTHS = np.array([4, 2, 1, 0])
ANNOTATION = np.array([[1, -1, 2, 0], [-1, -1, 9, 9], [1, 2, 2, 2], [0, 0, 0, 0]])
COST = np.array([[0.0, 1, 2], [3, 0, 1], [1, 1, 0]])


@pytest.fixture
def inputs():
    rng = np.random.default_rng(0)
    shapes = {"transition": (3, 3), "start": (3,), "end": (3,)}
    weights = {name: rng.normal(size=shape).astype(np.float32) for name, shape in shapes.items()}
    unary = np.where(
        np.arange(4)[:, None] < LENGTHS[:, None, None], rng.normal(size=(4, 4, 3)), np.nan
    )
    return {"params": weights}, unary.astype(np.float32)


def scored(weights, unary, length):
    """Every path in which no I-X opens a span."""
    for path in itertools.product(range(3), repeat=length):
        steps = list(itertools.pairwise(path))
        if path[0] != 2 and (0, 2) not in steps:
            ends = weights["start"][path[0]] + weights["end"][path[-1]]
            yield (
                path,
                ends
                + unary[range(length), path].sum()
                + sum(weights["transition"][x] for x in steps),
            )


@pytest.mark.parametrize("cost", [None, COST])
def test_the_loss_matches_enumeration_and_padding_reaches_no_gradient(inputs, cost):
    parameters, unary = inputs
    expected = [0.0] * 4
    for b, length in enumerate(LENGTHS[:3]):
        paths, gold = dict(scored(parameters["params"], unary[b], length)), ANNOTATION[b, :length]
        known = gold >= 0
        margins = [0 if cost is None else cost[gold, path][known].sum() for path in paths]
        allowed = [score for path, score in paths.items() if (gold == path)[known].all()]
        expected[b] = logsumexp(np.add(list(paths.values()), margins)) - logsumexp(allowed)

    def loss(parameters, unary):
        losses = LAYER.apply(parameters, unary, ANNOTATION, LENGTHS, cost)
        return losses.sum(), losses

    gradients, losses = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(parameters, unary)
    assert_allclose(losses, expected, atol=1e-5)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


def test_decoding_and_marginals_match_enumeration(inputs):
    parameters, unary = inputs
    paths = dict(scored(parameters["params"], unary[0], 4))
    best = LAYER.apply(parameters, unary, LENGTHS, method="decode")
    assert tuple(best.labels[0].tolist()) == max(paths, key=paths.get)
    mask = np.ones((4, 4, 3), bool)
    mask[0, 1, 0] = False  # Any entity, but not O.
    kept = {path: score for path, score in paths.items() if path[1] != 0}
    total = logsumexp(list(kept.values()))
    expected = sum(np.exp(score - total) * np.eye(3)[list(path)] for path, score in kept.items())
    assert_allclose(
        LAYER.apply(parameters, unary, LENGTHS, mask, method="marginals")[0], expected, atol=1e-5
    )


def test_a_layer_without_parameters_names_the_bridge_to_nnx():
    unary = jnp.zeros((1, 2, 3))
    with pytest.raises(InputError, match=r"nnx\.bridge\.ToNNX"):
        CRF(3)(unary, jnp.zeros((1, 2), int))
    with pytest.raises(InputError, match=r"nnx\.bridge\.ToNNX"):
        CRF(3).decode(unary)


def test_a_scheme_needs_the_names():
    with pytest.raises(ValueError, match="needs the labels' names"):
        CRF(3, "iob2").init(jax.random.key(0), jnp.zeros((1, 2, 3)), jnp.zeros((1, 2), int))


MASK = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 0, 1, 0], [0, 0, 0, 0]], bool)
PIECES = np.array([[-100, 1, 7, 2], [0, -100, -1, 2], [2, 2, 1, 2], [-100] * 4])


def masked(parameters, unary, mask=MASK):
    """The loss, the best path and the marginals."""
    apply = functools.partial(LAYER.apply, parameters, unary, mask=mask)
    return apply(PIECES), apply(method="decode"), apply(method="marginals")


def test_a_mask_gives_the_results_of_the_kept_tokens_alone(inputs):
    parameters, _ = inputs
    unary = np.where(MASK[..., None], np.random.default_rng(1).normal(size=(4, 4, 3)), np.nan)
    losses, best, marginals = jax.jit(masked)(parameters, np.float32(unary), MASK.astype(int))
    for b, kept in enumerate(MASK[:3]):
        paths, gold = (
            dict(scored(parameters["params"], unary[b, kept], kept.sum())),
            PIECES[b, kept],
        )
        total = logsumexp(list(paths.values()))
        allowed = [score for path, score in paths.items() if (gold == path)[gold >= 0].all()]
        assert_allclose(losses[b], total - logsumexp(allowed), atol=1e-5)
        assert tuple(best.labels[b, kept].tolist()) == max(paths, key=paths.get)
        assert_allclose(best.score[b], max(paths.values()), atol=1e-5)
        expected = sum(np.exp(x - total) * np.eye(3)[list(path)] for path, x in paths.items())
        assert_allclose(marginals[b, kept], expected, atol=1e-5)
    assert losses[3] == 0 and (best.labels[~MASK] == -1).all() and not marginals[~MASK].any()

    gradient = jax.jit(jax.grad(lambda *both: masked(*both)[0].sum(), (0, 1)))
    ours, without_nan = gradient(parameters, unary), gradient(parameters, np.nan_to_num(unary))
    jax.tree.map(np.testing.assert_array_equal, ours, without_nan)
    assert ours[1][MASK].any() and not ours[1][~MASK].any()


def test_traced_values_that_are_out_of_range_give_no_wrong_loss(inputs):
    parameters, unary = inputs[0], np.nan_to_num(inputs[1])
    loss, labels = jax.jit(LAYER.apply), np.zeros((4, 4), int)
    whole = loss(parameters, unary, labels, np.full(4, 4))
    assert_allclose(loss(parameters, unary, labels, np.full(4, 9)), whole)
    assert np.isposinf(loss(parameters, unary, labels + 3, np.full(4, 4))).all()


def test_lengths_and_a_mask_both_hold(inputs):
    loss, before = jax.jit(LAYER.apply), np.arange(4) < LENGTHS[:, None]
    assert_allclose(
        loss(*inputs, PIECES, LENGTHS, mask=MASK), loss(*inputs, PIECES, mask=MASK & before)
    )


def test_minus_100_without_a_mask_is_unknown_and_says_so(inputs):
    labels = np.where(ANNOTATION < 0, -100, ANNOTATION)
    with pytest.warns(JstructWarning, match=re.escape("pass mask=(labels != -100)")):
        found = jax.jit(lambda *both: LAYER.apply(*both, labels, LENGTHS))(*inputs)
    assert_allclose(found, jax.jit(LAYER.apply)(*inputs, ANNOTATION, LENGTHS), atol=1e-6)


@pytest.mark.parametrize(
    "weights", [{"X": 3, "O": 0.5}, "O=.5,X=3", (0.5, 3, 3), np.array([1, 6, 6])]
)
def test_label_weights_divide_the_mass_of_each_path(inputs, weights):
    parameters, unary = inputs
    paths = dict(scored(parameters["params"], unary[0], 4))
    masses = {path: np.exp(x) / np.take([1, 6, 6], path).prod() for path, x in paths.items()}
    allowed = sum(x for path, x in masses.items() if (path[0], *path[2:]) == (1, 2, 0))
    layer = CRF(LABELS, "iob2", weights)
    losses = jax.jit(lambda *each: layer.apply(*each))(parameters, unary, ANNOTATION, LENGTHS)
    assert_allclose(losses[0], np.log(sum(masses.values()) / allowed), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unary": np.zeros((2, 4, 1))}, "[batch, tokens, 3], with a score for each"),
        ({"unary": np.zeros((4, 3))}, "not (4, 3)"),
        ({"annotation": None}, "the loss needs an `annotation`"),
        ({"annotation": np.zeros((2, 1), int)}, "labels of the shape (2, 4)"),
        ({"annotation": np.ones((2, 4, 1), bool)}, "not (2, 4, 1)"),
        ({"annotation": np.full((2, 4), 3)}, "sentence 0, token 0 has the label 3"),
        ({"annotation": np.full((2, 4), 0.5)}, "has the label 0.5"),
        ({"lengths": np.ones((2, 4), int)}, "pass it as `mask=`"),
        ({"lengths": jnp.ones((2, 4), bool)}, "pass it as `mask=`"),
        ({"lengths": [4, 5]}, "sentence 1 has the length 5"),
        ({"lengths": [-1, 2]}, "sentence 0 has the length -1"),
        ({"lengths": [4]}, "`lengths` must have the shape (2,)"),
        ({"mask": np.array([4, 2])}, "give lengths as `lengths`"),
        ({"mask": np.full((2, 4), -1e9)}, "true or 1 where a position is kept"),
        ({"cost": np.ones(3)}, "`cost` must have the shape (3, 3)"),
        ({"weights": (1, 2)}, "a number for each of the 3 labels"),
        ({"weights": {3: 2}}, "unknown label '3'"),
    ],
)
def test_wrong_input_is_named(inputs, change, message):
    given = {"unary": np.zeros((2, 4, 3)), "annotation": np.zeros((2, 4), int)} | change
    layer = CRF(3, label_weights=given.pop("weights", None))
    with pytest.raises(InputError, match=re.escape(message)):
        layer.apply(inputs[0], **given)


@pytest.mark.parametrize("form", [np.array, tuple])
def test_label_weights_may_be_traced(inputs, form):
    def losses(weights):
        return CRF(LABELS, "iob2", weights).apply(*inputs, ANNOTATION, LENGTHS)

    fixed = jax.jit(lambda: losses((0.5, 3, 2)))()
    assert_allclose(jax.jit(losses)(form([0.5, 3.0, 2.0])), fixed, atol=1e-5)
    with pytest.raises(InputError, match=re.escape("not the shape (2,)")):
        jax.jit(losses)(form([1.0, 2.0]))
