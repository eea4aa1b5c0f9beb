import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import chain, lattice
from jstruct.arrays import log_potential
from jstruct.features import batching
from jstruct.features.lattices.lattice_graph import LatticeGraph
from jstruct.learning.adapters.lattices import Lattices
from jstruct.models.phrases.lattice_model import annotation
from jstruct.scorers.linear import apply as linear

T, L = 5, 3
SPANS = [
    (0, 1),
    (0, 1),
    (0, 2),
    (1, 2),
    (1, 3),
    (2, 3),
    (2, 3),
    (2, 5),
    (3, 4),
    (0, 3),
    (4, 5),
    (3, 5),
]


def paths(spans, length, allowed, at=0):
    """Every path, in the order in which ties are broken."""
    if at == length:
        yield ()
    for c, (start, stop) in enumerate(spans):
        if start == at and stop <= length and allowed[c]:
            yield from ((c, *rest) for rest in paths(spans, length, allowed, stop))


def written(path):
    by_start = {SPANS[c][0]: c for c in path}
    return [by_start.get(t, -1) for t in range(T)]


def example(seed, kind):
    rng, length = np.random.default_rng(seed), seed % (T + 1)
    spans = lattice.build(*zip(*SPANS, strict=True), rng.integers(0, L, len(SPANS)))
    shapes = len(SPANS), (L, L), (len(SPANS), spans.starting.shape[1]), (L, L, L)
    arrays = [
        np.float32(rng.normal(size=shape) * (60 if kind == "wide" else 1)) for shape in shapes
    ]
    for each in arrays:
        each[...] = each.round() if kind == "tied" else each
        each[rng.random(each.shape) < 0.15 * (kind == "forbidden")] = -np.inf
    unary, transition, pairs, trigram = arrays
    unary[spans.stop > length] = pairs[spans.stop >= length] = np.nan
    options = {"pairs": pairs, "length": length, "allowed": rng.random(len(SPANS)) < 0.85}

    def worth(path, third):
        terms = [unary[c] for c in path]
        for c, d in itertools.pairwise(path):
            slot = spans.starting[spans.start[d]].tolist().index(d)
            terms += [transition[spans.label[c], spans.label[d]], pairs[c, slot]]
        terms += [
            trigram[tuple(spans.label[list(path[i : i + 3])])]
            for i in range(len(path) - 2)
            if third
        ]
        return sum(map(float, terms))

    found = list(paths(SPANS, length, options["allowed"]))
    scores = [{x: worth(x, third) for x in found if worth(x, third) > -np.inf} for third in (0, 1)]
    return (unary, transition, spans), options, trigram, *scores


@pytest.mark.parametrize("kind", ["mild", "wide", "forbidden", "tied"])
def test_every_quantity_matches_enumeration(kind):
    for seed in range(30):
        arguments, options, trigram, scores, second_order = example(seed, kind)
        close = {"rtol": 1e-5, "atol": 1e-4, "err_msg": f"seed {seed}"}
        total = np.logaddexp.reduce([-np.inf, *scores.values()])
        odds = {path: math.exp(score - total) for path, score in scores.items()}
        assert_allclose(lattice.log_partition(*arguments, **options), total, **close)
        expected = [sum(p for path, p in odds.items() if c in path) for c in range(len(SPANS))]
        assert_allclose(lattice.marginals(*arguments, **options), expected, **close)
        entropy = -sum(p * math.log(p) for p in odds.values() if p)
        assert_allclose(lattice.entropy(*arguments, **options), entropy, **close)

        for truth, more in ((scores, {}), (second_order, {"trigram": trigram})):
            best, score = lattice.viterbi(*arguments, **options, **more)
            assert best.tolist() == written(max(truth, key=truth.get, default=())), seed
            assert_allclose(score, max(truth.values(), default=-np.inf), **close)
        ranked = sorted(scores, key=scores.get, reverse=True)[:4]
        listed, values = lattice.top_k(*arguments, 4, **options)
        assert listed.tolist() == [*map(written, ranked), *[[-1] * T] * (4 - len(ranked))], seed
        assert_allclose(values, [*map(scores.get, ranked), *[-np.inf] * (4 - len(ranked))], **close)


def test_what_is_no_path_has_no_score():
    (unary, transition, spans), *_ = example(5, "mild")
    valid = [written(path) for path in paths(SPANS, T, [True] * len(SPANS))]
    options = [[-1, *(c for c, span in enumerate(SPANS) if span[0] == t)] for t in range(T)]
    every = np.array([*itertools.product(*options), [3, 3, 5, 8, 10]])
    scores = jax.vmap(lambda path: lattice.score(unary, transition, spans, path))(every)
    assert sorted(every[np.isfinite(scores)].tolist()) == sorted(valid)


def test_samples_match_the_marginals_and_derivatives_are_right():
    arguments, options, *_ = example(11, "mild")
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = np.asarray(jax.vmap(lambda key: lattice.sample(key, *arguments, **options))(keys))
    shares = np.bincount(drawn[drawn >= 0], minlength=len(SPANS)) / len(keys)
    assert_allclose(shares, lattice.marginals(*arguments, **options), atol=0.03)

    def loss(unary, transition):
        return lattice.marginal_loss(unary, transition, arguments[2], **options)

    check_grads(
        loss, (np.nan_to_num(arguments[0]), arguments[1]), order=2, eps=1e-2, atol=0.02, rtol=0.02
    )


def test_a_lattice_of_one_token_spans_is_the_chain():
    rng = np.random.default_rng(0)
    unary, transition = np.float32(rng.normal(size=(T, L))), np.float32(rng.normal(size=(L, L)))
    position, label = np.divmod(np.arange(T * L), L)
    arguments = unary.ravel(), transition, lattice.build(position, position + 1, label)
    for verb in ("log_partition", "marginals", "entropy"):
        ours, theirs = getattr(lattice, verb)(*arguments), getattr(chain, verb)(unary, transition)
        assert_allclose(np.ravel(ours), np.ravel(theirs), atol=1e-5)
    assert_array_equal(
        label[lattice.top_k(*arguments, 5).candidates], chain.top_k(unary, transition, 5).labels
    )
    cost = np.float32(rng.normal(size=(T, L)))
    best = lattice.viterbi(*arguments, cost=cost.ravel()).candidates
    assert_array_equal(label[best], chain.viterbi(unary, transition, cost=cost).labels)


def test_a_batch_equals_its_lattices_one_at_a_time():
    lattices = [
        lattice.build(*np.reshape(SPANS[:n], (n, 2)).T, np.arange(n) % L) for n in (12, 4, 1, 0)
    ]
    batch, transition = lattice.stack(lattices), jnp.eye(L)
    unary, lengths = jnp.arange(12.0) / 7, np.array([len(each.starting) for each in lattices])
    together = jax.vmap(lambda x, n: lattice.log_partition(unary, transition, x, length=n))(
        batch, lengths
    )
    assert_allclose(
        together,
        [lattice.log_partition(unary[: len(x.start)], transition, x) for x in lattices],
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="start < stop"):
        lattice.build([1], [1], [0])


@pytest.mark.parametrize("order", [1, 2])
def test_the_packed_kernels_match_enumeration(order):
    """Some states here have more arcs than one step holds."""
    rng, lengths = np.random.default_rng(order), np.array([4, 1, 3, 4])
    firsts, every = lengths.cumsum() - lengths, []
    for first, length in zip(firsts, lengths, strict=True):
        options = list(itertools.combinations(range(first, first + length + 1), 2))
        every += [span for span in options for _ in range(rng.integers(1, 5))]
    start, stop = np.array(every).T
    graph, allowed = LatticeGraph.of(start, stop, lengths, order), rng.random(len(every)) < 0.8
    allowed[np.searchsorted(start, np.arange(lengths.sum()))] = True
    scores = [np.float32([*rng.normal(size=members.shape[1]), 0]) for members in graph.members]
    places = [{tuple(part[::-1]): i for i, part in enumerate(x.T.tolist())} for x in graph.members]
    # The pair of two ends is in every sentence, so its copies are counted as one.
    alike = [
        np.array([*(y[tuple(part[::-1])] for part in x.T.tolist()), x.shape[1]])
        for x, y in zip(graph.members, places, strict=True)
    ]

    totals, expected, best = (
        [],
        [np.zeros(len(x)) for x in scores],
        [np.zeros(len(x)) for x in scores],
    )
    for first, length in zip(firsts, lengths, strict=True):
        used = []
        for path in paths(every, first + length, allowed, first):
            padded = [(*[-1] * n, *path, *[-2] * (order if n else 0)) for n in range(order + 1)]
            used.append(
                [
                    [places[n][x[i : i + n + 1]] for i in range(len(x) - n)]
                    for n, x in enumerate(padded)
                ]
            )
        worth = np.array(
            [sum(s[at].sum() for s, at in zip(scores, x, strict=True)) for x in used], float
        )
        totals.append([np.logaddexp.reduce(worth), worth.max()])
        for parts, value in zip(used, worth, strict=True):
            for n, at in enumerate(parts):
                expected[n][at] += math.exp(value - totals[-1][0])
                best[n][at] += value == worth.max()

    plan = batching.fixed_plan(graph.steps, 1 << 12, 1 << 12)._replace(shapes="rounded")
    [packed] = (each.packing() for each in batching.batch(graph.steps, plan, 1, rng))
    blocks = graph.blocks(packed)
    [parts], [sentence] = zip(*blocks.parts, strict=True), blocks.sentence
    parts = [same[at] for same, at in zip(alike, parts, strict=True)]
    labelled = jax.tree.map(
        lambda x: x[0], annotation(blocks, log_potential(allowed), np.zeros(len(every), np.float32))
    )
    here = tuple(jnp.array(s[at, None]) for s, at in zip(scores, parts, strict=True))
    for column, (verb, truth) in enumerate(
        [(Lattices().expectation, expected), (Lattices().best, best)]
    ):
        shares, counts = jax.jit(verb, static_argnames="annotated")(
            here, labelled, np.ones(sentence.shape), annotated=True
        )
        assert_allclose(
            np.bincount(sentence.ravel(), shares.ravel())[:4],
            np.array(totals)[:, column],
            rtol=1e-5,
        )
        for found, like, at, right in zip(counts, here, parts, truth, strict=True):
            found = linear.counts(found, like) if column else found
            assert_allclose(
                np.bincount(at.ravel(), found.ravel())[: len(right) - 1], right[:-1], atol=1e-5
            )
