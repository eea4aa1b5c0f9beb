"""What only a lattice has. The rest is in `test_laws`."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import chain, lattice
from jstruct.arrays import log_potential
from jstruct.features import batching
from jstruct.features.lattices.lattice_graph import LatticeGraph
from jstruct.learning.adapters.lattices import Lattices
from jstruct.models.phrases.lattice_model import annotation
from jstruct.scorers.linear import apply as linear
from tests.oracle import Distribution, paths
from tests.structures.test_laws import SPANS, STRUCTURES, L, T, check_best, examples, of_kind

LATTICE = STRUCTURES["lattice"]


def test_viterbi_in_the_second_order_matches_enumeration():
    rng = np.random.default_rng(0)
    for example in examples(LATTICE):
        trigram = of_kind(example.kind, rng.normal(size=(L, L, L)), rng)
        scores = example.scores | {"trigram": trigram}
        truth = Distribution(LATTICE.listing(example, order=2), scores, example.mask)
        best = lattice.viterbi(lattice=example.given, **scores, **example.options)
        check_best(LATTICE, example, truth, *(x[None] for x in jax.device_get(best)))


def test_what_is_no_path_has_no_score():
    example = examples(LATTICE)[T]
    unary, transition, spans = example.scores["unary"], example.scores["transition"], example.given
    options = [[-1, *(c for c, span in enumerate(SPANS) if span[0] == t)] for t in range(T)]
    every = np.array([*itertools.product(*options), [3, 3, 5, 8, 10]])
    scores = jax.vmap(lambda path: lattice.score(unary, transition, spans, path))(every)
    assert sorted(every[np.isfinite(scores)].tolist()) == sorted(map(list, example.listing))


def test_a_lattice_of_one_token_spans_is_the_chain():
    rng = np.random.default_rng(0)
    unary, transition = np.float32(rng.normal(size=(T, L))), np.float32(rng.normal(size=(L, L)))
    position, label = np.divmod(np.arange(T * L), L)
    arguments = unary.ravel(), transition, lattice.build(position, position + 1, label)
    expected = chain.log_partition(unary, transition, length=T, allowed=np.ones((T, L), bool))
    assert_allclose(lattice.log_partition(*arguments), expected, atol=1e-5)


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
