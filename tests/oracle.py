"""Every quantity of a chain by listing its paths in float64. It shares no code with jstruct."""

import itertools
import math
from collections import Counter

import numpy as np


class Enumeration:
    def __init__(self, unary, transition, length=None, allowed=None):
        unary, transition = np.float64(unary), np.float64(transition)
        self.size, self.labels = unary.shape
        self.length = self.size if length is None else int(length)
        self.scores = {}
        for path in itertools.product(range(self.labels), repeat=self.length):
            if allowed is not None and not all(allowed[t][y] for t, y in enumerate(path)):
                continue
            terms = [unary[t, y] for t, y in enumerate(path)]
            for t, pair in enumerate(itertools.pairwise(path)):
                terms.append((transition if transition.ndim == 2 else transition[t])[pair])
            if -math.inf not in terms:
                self.scores[path] = math.fsum(terms)
        best = max(self.scores.values(), default=0)
        total = math.fsum(math.exp(score - best) for score in self.scores.values())
        self.log_partition = best + math.log(total) if total else -math.inf
        self.probabilities = {p: math.exp(s - best) / total for p, s in self.scores.items()}

    def ranked(self):
        return sorted(self.scores, key=lambda path: (-self.scores[path], path))

    def marginals(self):
        result = np.zeros((self.size, self.labels))
        for path, probability in self.probabilities.items():
            for t, label in enumerate(path):
                result[t, label] += probability
        return result

    def edge_marginals(self):
        result = np.zeros((max(self.size - 1, 0), self.labels, self.labels))
        for path, probability in self.probabilities.items():
            for t, pair in enumerate(itertools.pairwise(path)):
                result[t][pair] += probability
        return result

    def entropy(self, start=0, stop=None):
        spans = Counter()
        for path, probability in self.probabilities.items():
            spans[path[start:stop]] += probability
        return -math.fsum(p * math.log(p) for p in spans.values() if p)
