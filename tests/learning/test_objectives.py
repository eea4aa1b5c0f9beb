"""The losses under soft evidence, against a list of all the structures in float64."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

from jstruct.learning import objectives
from jstruct.learning.adapters.chains import ChainAnnotation, Chains
from jstruct.learning.adapters.lattices import LatticeAnnotation, Lattices
from jstruct.learning.adapters.trees import TreeAnnotation, Trees
from jstruct.learning.problem import Block, Hyperparameters
from jstruct.scorers.linear import apply as linear
from tests.structures.test_packed_lattice import GRAPH, paths

ALPHA, WEIGHTS = 0.7, np.float32([0, 1.5, 0.5])  # Example 0 is padding.
HYPER = Hyperparameters(WEIGHTS, *[None] * 10)._replace(alpha=np.float32(ALPHA))


class Case(NamedTuple):
    structure: Any
    block: Block
    shapes: list  # Of the families. The lists below number the parts through all of them.
    evidence: Any  # Of each part in the first family.
    cost: Any
    choices: list  # For each independent choice: its example, and the parts of each alternative.


def chains(linked=True):
    """Two sentences of 2 tokens in a row, over 3 labels. The first token's set is soft itself."""
    evidence = np.float32([[-1.2, 0, -np.inf], [0, -np.inf, -np.inf], [0, 0, 0]])
    costs, sets = np.float32([[0.3, 0, 1], [0, 1, 2], [0, 0, 0]]), np.int32([0, 1, 2, 2])
    soft = np.float32([[0, 0, 0], [0, 0, 0], [-2, -0.1, 0], [0, -np.inf, -0.6]])
    annotation = ChainAnnotation(np.arange(4)[:, None] % 2 == 0, sets[:, None], soft[:, None])
    pairs = list(itertools.product(range(3), repeat=2))
    choices = [
        (
            1 + n,
            [[6 * n + i, 6 * n + 3 + j, 12 + 3 * i + j][: 3 if linked else 2] for i, j in pairs],
        )
        for n in range(2)
    ]
    structure = Chains(evidence, costs, None, None, exact=False, linked=linked)
    block = Block((), np.int32([[1], [1], [2], [2]]), annotation)
    return Case(structure, block, [(4, 1, 3), (9,)], evidence[sets] + soft, costs[sets], choices)


def lattices():
    size, slots, rows = GRAPH.back.shape
    candidate = np.arange(size * rows, dtype=np.int32).reshape(size, rows)
    evidence = np.float32(np.resize([0, 0, -0.4, -1.5, 0], size * rows))
    evidence[2] = -np.inf
    cost = np.float32(np.linspace(0, 1, size * rows))

    def parts(path, row):
        arcs = [candidate.size + (t * slots + slot) * rows + row for t, slot in path]
        return [candidate[t, row] for t, _ in path] + arcs

    choices = [(1 + row, [parts(x, row) for x in paths(size - 1, row)]) for row in range(rows)]
    example = np.tile(np.int32([1, 2]), (size, 1))
    block = Block((), example, LatticeAnnotation(GRAPH, candidate, evidence, cost))
    shapes = [(size * rows, 1), (size, slots, rows, 1)]
    return Case(Lattices(), block, shapes, evidence, cost, choices)


def trees(method, projective=False):
    """Sentences of 3 and 2 words. One word prefers no head, and two rank all their heads."""
    said = {
        (0, 1): {0: -0.5, 2: 0, 3: -2},
        (0, 2): {0: 0, 1: 0, 3: 0},
        (0, 3): {0: -np.inf, 1: -1, 2: 0},
        (1, 1): {0: 0, 2: -np.inf},
        (1, 2): {0: -0.3, 1: 0},
    }
    arc, evidence = np.zeros((2, 4, 4), np.int32), [0]
    for (n, word), heads in said.items():
        for head, value in heads.items():
            arc[n, head, word] = len(evidence)
            evidence.append(value)

    def is_tree(heads):
        above, spans = np.array([0, *heads]), [sorted(x) for x in enumerate(heads, 1)]
        crosses = any(a < c < b < d for a, b in spans for c, d in spans)
        rooted = heads.count(0) == 1 and not above[above][above[above]].any()
        return rooted and not (projective and crosses)

    choices = [(1 + n, [[arc[n, h, word]] for h in heads]) for (n, word), heads in said.items()]
    if method == "tree":
        choices = []
        for n, words in enumerate([(1, 2, 3), (1, 2)]):
            every = filter(is_tree, itertools.product(*(said[n, word] for word in words)))
            choices.append((1 + n, [arc[n, heads, words] for heads in every]))
    evidence = np.float32(evidence)
    block = Block((), np.int32([1, 2]), TreeAnnotation(arc, np.int32([3, 2]), evidence))
    structure = Trees(method, projective, exact=False)
    return Case(structure, block, [(len(evidence), 1)], evidence, np.isinf(evidence), choices)


CASES = {
    "chains": chains(),
    "tokens alone": chains(linked=False),
    "lattices": lattices(),
    "projective trees": trees("tree", projective=True),
    "trees": trees("tree"),
    "selection": trees("selection"),
    "pairwise": trees("pairwise"),
}


def random_scores(case, seed):
    rng = np.random.default_rng(seed)
    scores = [np.float32(rng.normal(size=shape)) for shape in case.shapes]
    if not getattr(case.structure, "linked", True):
        scores[1][:] = 0
    return tuple(scores)


def enumerated(case, scores, hinge):
    flat = np.concatenate([each.ravel() for each in scores], dtype=float)
    evidence, cost = (
        np.pad(x.ravel(), (0, len(flat) - x.size)) for x in (case.evidence, case.cost)
    )

    def total(alternatives, scores):
        worth = np.array([scores[list(parts)].sum() for parts in alternatives])
        counts = np.array([np.bincount(np.int32(x), minlength=len(flat)) for x in alternatives])
        if hinge:
            return np.append(worth.max(), counts[worth.argmax()])
        return np.append(logsumexp(worth), softmax(worth) @ counts)

    result = np.zeros(1 + len(flat))
    for example, annotated in case.choices:
        everything = annotated
        if getattr(case.structure, "method", None) == "pairwise" and not hinge:
            arcs = np.ravel(annotated)
            everything = [x for n in range(len(arcs) + 1) for x in itertools.combinations(arcs, n)]
            annotated = annotated if evidence[arcs].any() else everything
        difference = total(everything, flat + ALPHA * cost) - total(annotated, flat + evidence)
        result += WEIGHTS[example] * difference
    return result


@jax.jit
def losses(scores, structure, block, hyper):
    """The marginal and the hinge loss, each followed by its gradient."""
    marginal = jax.value_and_grad(objectives.marginal_loss)(scores, structure, block, hyper)
    hinge, choices = objectives.hinge_loss(scores, structure, block, hyper)
    hinge = hinge, list(map(linear.counts, choices, scores))
    return ravel_pytree(marginal)[0], ravel_pytree(hinge)[0]


@pytest.mark.parametrize("name", CASES)
def test_both_losses_and_their_gradients_match_enumeration(name):
    case = CASES[name]
    for seed in range(10):
        scores = random_scores(case, seed)
        marginal, hinge = losses(scores, case.structure, case.block, HYPER)
        assert_allclose(marginal, enumerated(case, scores, hinge=False), atol=2e-5)
        # Transitions that have no weights are counted by the decoder, and dropped by the scorer.
        kept = 1 + scores[0].size if name == "tokens alone" else None
        assert_allclose(hinge[:kept], enumerated(case, scores, hinge=True)[:kept], atol=2e-5)


@pytest.mark.parametrize(
    ("name", "exact"), [*((name, False) for name in CASES), ("chains", True), ("trees", True)]
)
def test_a_block_of_zeros_has_no_loss_and_no_gradient(name, exact):
    case = CASES[name]
    structure = replace(case.structure, exact=True) if exact else case.structure
    assert_array_equal(
        losses(random_scores(case, 0), structure, jax.tree.map(np.zeros_like, case.block), HYPER), 0
    )
