"""Sets of flat and nested spans, in packed sentences, against a list of every such set."""

import itertools
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from jstruct.corpus.sentence import MarkedSpan
from jstruct.learning.adapters.spans import Spans
from jstruct.models.spans.annotation import Known
from jstruct.models.spans.blocks import SpanBlocks
from jstruct.models.spans.names import Matches

TYPES, LONGEST, SIZES = ("A", "B"), 3, [4, 1, 3]
STARTS = [0, 4, 5]
TOKEN = np.array([[[0, 5], [1, 6], [2, 7], [3, 8], [4, 8]]])  # Two rows; 8 is padding.
MATCHES = Matches(np.array([0, 0, 2, 5]), np.array([2, 2, 3, 8]), list("wxyz"))


def marked(*spans, complete=True):
    return Known([MarkedSpan(a, b, tuple(types)) for a, b, types in spans], complete, ())


EXACT = {
    False: [marked((0, 2, "A"), (2, 3, "B")), marked(), marked((0, 3, "B"))],
    True: [
        marked((0, 3, "A"), (0, 2, "B"), (1, 2, "A")),
        marked((0, 1, "B")),
        marked((0, 3, "B"), (1, 3, "A")),
    ],
}
PARTIAL = [
    marked((1, 3, "AB"), complete=False),
    marked((0, 1, "AB")),
    Known([], False, [("B-A", "O"), (), ("I-B", "O")]),
]


def around(span, chosen):
    return [x for x in chosen if x != span and x[0] <= span[0] and span[1] <= x[1]]


def every_set(size, nested):
    def fit(x, y):
        apart = x[1] <= y[0] or y[1] <= x[0]
        return apart or (nested and bool(around(x, [y]) or around(y, [x])))

    extents = [x for x in itertools.combinations(range(size + 1), 2) if x[1] - x[0] <= LONGEST]
    for count in range(2 * size):
        for chosen in itertools.combinations(extents, count):
            if all(itertools.starmap(fit, itertools.combinations(chosen, 2))):
                for kinds in itertools.product(range(len(TYPES)), repeat=count):
                    yield [(*x, kind) for x, kind in zip(chosen, kinds, strict=True)]


def score_of(chosen, at, size, tokens, widths, matches):
    roles = tokens[at : at + size, :-1].reshape(size, 4, len(TYPES))
    total = sum(tokens[at + t, -1] for t in range(size) if not around((t, t + 1), chosen))
    for span in chosen:
        a, b, kind = span
        total += roles[a, 0, kind] + roles[a:b, 1, kind].sum() + roles[b - 1, 2, kind]
        total += roles[a, 3, kind] if b - a == 1 else 0
        total += widths[int(bool(around(span, chosen))), b - a - 1, kind]
        total += matches[:-1, kind][(MATCHES.start == at + a) & (MATCHES.stop == at + b)].sum()
    return total


def agrees(chosen, known):
    if known.labels:
        labels = ["O"] * len(known.labels)
        for a, b, kind in (x for x in chosen if not around(x, chosen)):
            labels[a:b] = [f"{role}-{TYPES[kind]}" for role in "B" + "I" * (b - a - 1)]
        return all(x in given or not given for x, given in zip(labels, known.labels, strict=True))
    found = {(a, b): TYPES[kind] for a, b, kind in chosen}
    has_all = all(found.get(x[:2]) in x.types for x in known.marked)
    return has_all and (len(found) == len(known.marked) or not known.is_complete)


def mistakes(chosen, known):
    """One for each extent whose type, or lack of one, is known to be wrong."""
    found, gold = {x[:2]: TYPES[x[2]] for x in chosen}, {x[:2]: x.types for x in known.marked}
    extents = gold.keys() | found.keys() if known.is_complete else gold
    return sum(found.get(x) not in gold.get(x, ()) for x in extents)


class Problem:
    def __init__(self, nested, known, with_doubts):
        rng, self.nested, self.known = np.random.default_rng(0), nested, known
        shapes = (9, 4 * len(TYPES) + 1), (1 + nested, LONGEST, len(TYPES)), (5, len(TYPES))
        self.plain = tokens, widths, matches = [np.float32(rng.normal(size=x)) for x in shapes]
        blocks = SpanBlocks(known, np.array(SIZES), MATCHES, TYPES, LONGEST)
        which, annotation = jax.tree.map(lambda x: x[0], blocks.placed(TOKEN, with_doubts))
        self.arguments = (tokens[TOKEN[0]], widths.ravel(), matches[which]), annotation
        self.arguments = jax.device_put(self.arguments)
        self.allowed = blocks.sets.allowed(len(TYPES))
        self.structure = Spans(blocks.sets.evidence(len(TYPES)), None, LONGEST, nested)
        self.structure = jax.device_put(self.structure)

    def totals(self, total):
        """Of each sentence, by giving it all the weight."""
        sentence = np.repeat([0, 1, 2, 3], [*SIZES, 1])[TOKEN[0]]
        total = jax.jit(total)
        return [float(total(*self.arguments, np.float32(sentence == k)).sum()) for k in range(3)]

    def expected(self, reduce, extra):
        return [
            reduce(
                [
                    score_of(x, at, size, *self.plain) + extra(x, known)
                    for x in every_set(size, self.nested)
                ]
            )
            for at, size, known in zip(STARTS, SIZES, self.known, strict=True)
        ]


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("annotation", ["none", "exact", "exact by the recursion", "partial"])
def test_the_log_partition_sums_the_sets_that_agree(nested, annotation):
    known = PARTIAL if annotation == "partial" else EXACT[nested]
    problem, annotated = Problem(nested, known, annotation != "exact"), annotation != "none"
    found = problem.totals(lambda *x: problem.structure.log_partition(*x, annotated=annotated))
    wanted = problem.expected(logsumexp, lambda *x: 0 if not annotated or agrees(*x) else -np.inf)
    assert found == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("partial", [False, True])
def test_the_best_set_with_costs_is_that_of_the_list(nested, partial):
    problem = Problem(nested, PARTIAL if partial else EXACT[nested], partial)
    by_set = np.c_[~problem.allowed, np.ones(len(problem.allowed))]
    structure = replace(problem.structure, costs=jax.device_put(np.r_[by_set, [[1, 1, 0]]]))

    def best(scores, annotation, weight):
        scores = structure.with_cost(scores, annotation, 0.7)
        return structure.best(scores, annotation, weight, annotated=False)[0]

    wanted = problem.expected(max, lambda *x: 0.7 * mistakes(*x))
    assert problem.totals(best) == pytest.approx(wanted, abs=1e-4)
