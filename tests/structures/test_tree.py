import functools
import itertools
import math

import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jstruct import tree

N = 5


def is_tree(heads, projective):
    def ancestors(word):
        found = []
        while word and word not in found:
            found.append(word)
            word = heads[word - 1]
        return None if word else [*found, 0]

    above = [ancestors(word) for word in range(len(heads) + 1)]
    if None in above or heads.count(0) != min(len(heads), 1):
        return False
    spans = (
        (head, range(min(head, word) + 1, max(head, word))) for word, head in enumerate(heads, 1)
    )
    return not projective or all(
        head in above[inner] for head, between in spans for inner in between
    )


@functools.cache
def trees(length, projective):
    every = itertools.product(range(length + 1), repeat=length)
    return [heads for heads in every if is_tree(heads, projective)]


def example(seed, kind, projective):
    rng, length = np.random.default_rng(seed), seed % (N + 1)
    arcs = rng.normal(size=(N + 1, N + 1)) * (30 if kind == "wide" else 1)
    arcs[0] -= 30 * (kind == "weak root")
    arcs = np.float32(arcs.round() if kind == "tied" else arcs)
    arcs[rng.random(arcs.shape) < 0.3 * (kind == "forbidden")] = -np.inf
    arcs[length + 1 :] = arcs[:, length + 1 :] = arcs[:, 0] = np.nan
    allowed = rng.random(arcs.shape) < (0.8 if seed % 4 else 2)
    allowed &= np.asarray(tree.head_final(N)) | (seed % 5 > 0)
    masked, words = np.where(allowed, np.float64(arcs), -np.inf), np.arange(1, length + 1)
    scores = {x: masked[list(x), words].sum() for x in trees(length, projective)}
    options = {"projective": projective, "length": length, "allowed": allowed}
    return arcs, options, {x: score for x, score in scores.items() if score > -np.inf}


def padded(heads):
    return [-1, *heads, *[-1] * (N - len(heads))]


@pytest.mark.parametrize("projective", [True, False])
@pytest.mark.parametrize("kind", ["mild", "wide", "weak root", "forbidden", "tied"])
def test_every_quantity_matches_enumeration(kind, projective):
    for seed in range(60):
        arcs, options, scores = example(seed, kind, projective)
        close = {"rtol": 1e-5, "atol": 1e-4, "err_msg": f"seed {seed}"}
        total = np.logaddexp.reduce([-np.inf, *scores.values()])
        assert_allclose(tree.log_partition(arcs, **options), total, **close)
        expected, entropy = np.zeros(arcs.shape), 0
        for heads, score in scores.items():
            expected[list(heads), np.arange(len(heads)) + 1] += math.exp(score - total)
            entropy -= math.exp(score - total) * (score - total)
        marginals = np.asarray(tree.marginals(arcs, **options))
        assert_allclose(marginals, expected, **close)
        assert (marginals >= 0).all() and not marginals[
            ~options["allowed"] | (arcs == -np.inf)
        ].any()
        assert_allclose(tree.entropy(arcs, **options), entropy, **close)

        ranked = [*sorted(scores.values(), reverse=True), *[-np.inf] * 3]
        found = [tree.viterbi(arcs, **options)]
        found += zip(*tree.top_k(arcs, 3, **options), strict=True) if projective else ()
        worth = {tuple(padded(heads)): score for heads, score in scores.items()}
        for (heads, score), right in zip(found, [ranked[0], *ranked], strict=False):
            assert_allclose(
                [score, worth.get(tuple(heads.tolist()), -np.inf) if right > -np.inf else right],
                right,
                **close,
            )
            assert right > -np.inf or (heads == -1).all()
        listed = [tuple(heads.tolist()) for heads, score in found[1:] if score > -np.inf]
        assert len(set(listed)) == len(listed)


@pytest.mark.parametrize("projective", [True, False])
def test_only_trees_have_a_score_and_ties_go_to_low_heads(projective):
    every = list(itertools.product(range(-1, 6), repeat=4))
    arcs, heads = np.zeros((5, 5), np.float32), np.pad(every, ((0, 0), (1, 0)))
    scores = jax.vmap(lambda heads: tree.score(arcs, heads, projective=projective))(heads)
    assert list(itertools.compress(every, np.isfinite(scores))) == trees(4, projective)
    assert tree.viterbi(arcs, projective=projective).heads.tolist() == [-1, 0, 1, 1, 1]


@pytest.mark.parametrize("projective", [True, False])
def test_samples_match_the_marginals_and_derivatives_are_right(projective):
    arcs, options, scores = example(16, "mild", projective)
    keys = jax.random.split(jax.random.key(0), 3000)
    drawn = np.asarray(jax.vmap(lambda key: tree.sample(key, arcs, **options))(keys))
    assert set(map(tuple, drawn[:, 1:5].tolist())) <= scores.keys()
    shares = (drawn[:, None] == np.arange(N + 1)[:, None]).mean(0)
    assert_allclose(shares, tree.marginals(arcs, **options), atol=0.035)

    loss = functools.partial(tree.marginal_loss, **options | {"allowed": tree.head_final(N)})
    gradient, point = jax.jit(jax.grad(loss)), (np.nan_to_num(arcs),)
    check_grads(gradient, point, order=1, modes=["fwd"], eps=1e-2, atol=1e-3, rtol=0.01)


def test_long_sentences_count_their_trees_at_every_length():
    """There are C(3n - 2, n - 1) / n projective trees, and n^(n - 1) in all."""
    arcs, lengths = np.zeros((21, 21), np.float32), np.arange(1, 21)
    formulas = {True: lambda n: math.comb(3 * n - 2, n - 1) / n, False: lambda n: n ** (n - 1)}
    for projective, count in formulas.items():
        found = jax.vmap(lambda n, x=projective: tree.log_partition(arcs, projective=x, length=n))(
            lengths
        )
        assert_allclose(found, [math.log(count(n)) for n in lengths.tolist()], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("size", [0, 1, 20])
@pytest.mark.parametrize("projective", [True, False])
def test_the_best_tree_is_where_the_mass_goes_as_scores_grow(size, projective):
    arcs = np.float32(np.random.default_rng(size).normal(size=(size + 1, size + 1)))
    heads, score = tree.viterbi(arcs, projective=projective)
    assert is_tree(tuple(heads[1:].tolist()), projective)
    assert_allclose(tree.log_partition(1e4 * arcs, projective=projective) / 1e4, score, atol=1e-3)
