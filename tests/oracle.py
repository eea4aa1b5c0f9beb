"""Every quantity of a structure, by listing all of its paths or trees in float64.

It shares no code with jstruct. A listing maps each path or tree, written as the library writes it
but without padding, to what it `Uses`.
"""

import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np


class Uses(NamedTuple):
    parts: list  # Its indices in an array of the marginals' shape.
    terms: list  # The terms of its score, each as the name of an array and an index.


class Distribution:
    """The distribution over a listing, given its named `arrays` of scores.

    `potential` has the marginals' shape and is added too: it is a mask, a cost or evidence.
    """

    def __init__(self, listing, arrays, potential):
        self.listing, self.arrays, self.potential = listing, arrays, potential
        self.scores = {}
        for each, uses in listing.items():
            terms = [float(potential[part]) for part in uses.parts]
            terms += [float(arrays[name][index]) for name, index in uses.terms]
            if -math.inf not in terms:
                self.scores[each] = math.fsum(terms)
        best = max(self.scores.values(), default=0)
        total = math.fsum(math.exp(score - best) for score in self.scores.values())
        self.log_partition = best + math.log(total) if total else -math.inf
        self.probabilities = {p: math.exp(s - best) / total for p, s in self.scores.items()}

    def ranked(self):
        return sorted(self.scores, key=lambda each: (-self.scores[each], each))

    def marginals(self):
        result = np.zeros(self.potential.shape)
        for each, probability in self.probabilities.items():
            for part in self.listing[each].parts:
                result[part] += probability
        return result

    def counts(self):
        """How often each score is expected to be used, by the name of its array."""
        result = {name: np.zeros(array.shape) for name, array in self.arrays.items()}
        for each, probability in self.probabilities.items():
            for name, index in self.listing[each].terms:
                result[name][index] += probability
        return result

    def covariance(self, name):
        """The covariance of the counts of one array's scores, which are flattened."""
        counts = np.zeros((len(self.scores), *self.arrays[name].shape))
        for row, each in zip(counts, self.scores, strict=True):
            for array, index in self.listing[each].terms:
                if array == name:
                    row[index] += 1
        counts = counts.reshape(len(counts), self.arrays[name].size)
        probabilities = np.array([*self.probabilities.values()])
        centred = counts - probabilities @ counts
        return centred.T * probabilities @ centred

    def cross_entropy(self, other):
        if self.scores.keys() - other.scores.keys():
            return math.inf
        surprise = {each: other.log_partition - other.scores[each] for each in self.scores}
        return math.fsum(p * surprise[each] for each, p in self.probabilities.items())

    def entropy(self, start=0, stop=None):
        spans = Counter()
        for each, probability in self.probabilities.items():
            spans[each[start:stop]] += probability
        return -math.fsum(p * math.log(p) for p in spans.values() if p)


class Enumeration(Distribution):
    """The distribution of a chain, from the arguments of `jstruct.chain`."""

    def __init__(self, unary, transition, length=None, allowed=None):
        unary, transition = np.asarray(unary), np.asarray(transition)
        self.size, self.labels = unary.shape
        self.length = self.size if length is None else int(length)
        listing = chains(self.length, self.labels, shared=transition.ndim == 2)
        mask = np.zeros(unary.shape) if allowed is None else np.where(allowed, 0, -np.inf)
        super().__init__(listing, {"unary": unary, "transition": transition}, mask)

    def edge_marginals(self):
        result = np.zeros((max(self.size - 1, 0), self.labels, self.labels))
        for path, probability in self.probabilities.items():
            for t, pair in enumerate(itertools.pairwise(path)):
                result[t][pair] += probability
        return result


@functools.lru_cache(maxsize=16)
def chains(length, labels, shared):
    """The listing of a chain, whose transitions are `shared` or have one matrix for each step."""
    listing = {}
    for path in itertools.product(range(labels), repeat=length):
        parts = list(enumerate(path))
        terms = [("unary", part) for part in parts]
        for t, pair in enumerate(itertools.pairwise(path)):
            terms.append(("transition", pair if shared else (t, *pair)))
        listing[path] = Uses(parts, terms)
    return listing


def hidden_states(symbols, emission):
    """The listing of an HMM. A symbol that no state emits has no term."""
    states, known = emission.shape
    is_seen = [0 <= o < known and emission[:, o].max() > -math.inf for o in symbols]
    listing = {}
    for path in itertools.product(range(states), repeat=len(symbols)):
        terms = [("initial", state) for state in path[:1]]
        terms += [("transition", pair) for pair in itertools.pairwise(path)]
        terms += [("emission", (q, symbols[t])) for t, q in enumerate(path) if is_seen[t]]
        listing[path] = Uses(list(enumerate(path)), terms)
    return listing


def paths(spans, length, allowed, at=0):
    """Every sequence of allowed candidates whose (start, stop) meet from `at` to `length`."""
    if at == length:
        yield ()
    for c, (start, stop) in enumerate(spans):
        if start == at and stop <= length and allowed[c]:
            yield from ((c, *rest) for rest in paths(spans, length, allowed, stop))


def lattice_paths(spans, labels, length, order=1):
    """The listing of a lattice. In the second `order` it has terms of "trigram" too."""
    slot = [sum(other[0] == span[0] for other in spans[:c]) for c, span in enumerate(spans)]
    listing = {}
    for path in paths(spans, length, [True] * len(spans)):
        terms = [("unary", c) for c in path]
        for c, d in itertools.pairwise(path):
            terms += [("transition", (labels[c], labels[d])), ("pairs", (c, slot[d]))]
        if order == 2:
            named = tuple(labels[c] for c in path)
            terms += [("trigram", named[i : i + 3]) for i in range(len(path) - 2)]
        by_start = {spans[c][0]: c for c in path}
        listing[tuple(by_start.get(t, -1) for t in range(length))] = Uses(list(path), terms)
    return listing


def is_tree(heads, projective):
    """Whether the `heads` of the words 1, 2, ... are a tree whose root has one dependent."""

    def ancestors(word):
        visited = []
        while word and word not in visited:
            visited.append(word)
            word = heads[word - 1]
        return None if word else [*visited, 0]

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
    """The listing of dependency trees. Each starts with -1, the root's own head."""
    listing = {}
    for heads in itertools.product(range(length + 1), repeat=length):
        if is_tree(heads, projective):
            arcs = [(head, word) for word, head in enumerate(heads, 1)]
            listing[-1, *heads] = Uses(arcs, [("arcs", arc) for arc in arcs])
    return listing


def _chart(parts, rows, columns):
    """Labels by the first two indices of each part, row after row."""
    labels = {part[:2]: part[2] for part in parts}
    return tuple(labels.get(cell, -1) for cell in itertools.product(range(rows), range(columns)))


@functools.cache
def segmentations(length, longest, labels):
    """The listing of a semi-Markov chain."""
    every = list(itertools.product(range(length), range(longest), range(labels)))
    listing = {}
    for path in paths([(t, t + k + 1) for t, k, _ in every], length, [True] * len(every)):
        parts = [every[c] for c in path]
        terms = [("unary", part) for part in parts]
        terms += [("transition", (a[2], b[2])) for a, b in itertools.pairwise(parts)]
        listing[_chart(parts, length, longest)] = Uses(parts, terms)
    return listing


def binary_trees(first, last):
    """Each as a list of its spans."""
    if first == last:
        yield [(first, last)]
    for split in range(first, last):
        halves = binary_trees(first, split), binary_trees(split + 1, last)
        yield from ([(first, last), *a, *b] for a, b in itertools.product(*halves))


@functools.cache
def bracketings(length, size, labels):
    """The listing of labelled binary trees, in a chart that is `size` wide."""
    listing = {}
    for spans in binary_trees(0, length - 1) if length else [[]]:
        for chosen in itertools.product(range(labels), repeat=len(spans)):
            parts = [(*span, label) for span, label in zip(spans, chosen, strict=True)]
            listing[_chart(parts, length, size)] = Uses(parts, [("spans", x) for x in parts])
    return listing
