"""The paths through lattices of phrases from the best down, in either order of model."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.decoding import derivations
from jstruct.decoding.derivations import Ranking, Way
from jstruct.features.lattices.lattice_graph import AFTER, BEFORE

State = tuple[int, ...]  # The last one or two candidates of a path, the latest first.
Steps = dict[State, list[tuple[float, State]]]  # From each state, with their scores.


def rankings(
    members: Sequence[Indices], scores: Sequence[Floats], sentence: Indices
) -> Iterator[Ranking]:
    """For each sentence its paths, as lists of candidates.

    `members` is that of a `LatticeGraph`, `scores` has each family's, and `sentence` is that of
    each candidate. A part of the last family is a step from one state to the next.
    """
    longest = members[-1]
    totals = scores[len(members) - 1][: longest.shape[1]].astype(float)
    totals += np.where(longest[0] >= 0, scores[0].take(longest[0], mode="clip"), 0)
    if len(members) == 3:
        pairs = dict(zip(map(tuple, members[1].T.tolist()), scores[1].tolist(), strict=False))
        totals += [pairs[pair] for pair in map(tuple, longest[:2].T.tolist())]
    owner = sentence[longest.max(0)]
    order = np.argsort(owner, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
        steps: Steps = defaultdict(list)
        for part, score in zip(longest[:, own].T.tolist(), totals[own].tolist(), strict=True):
            steps[tuple(part[1:])].append((score, tuple(part[:-1])))
        yield _ranking(steps, len(longest) - 1)


def _ranking(steps: Steps, order: int) -> Ranking:
    """One backward pass gives each state's best score, its log Z and its number of paths."""
    first, last = (BEFORE,) * order, (AFTER,) * order
    best, total, count = {last: 0.0}, {last: 0.0}, {last: 1.0}
    # Candidates are sorted by their start, so every step leads to a state that is done.
    for state in sorted(steps, key=lambda x: math.inf if x[0] == AFTER else x[0], reverse=True):
        onward = steps[state]
        best[state] = max(score + best[to] for score, to in onward)
        total[state] = float(np.logaddexp.reduce([score + total[to] for score, to in onward]))
        count[state] = sum(count[to] for score, to in onward if score > -math.inf)

    def ways(state: State) -> Iterator[Way[State, int]]:
        for score, to in steps[state]:
            yield Way(score + best[to], to[0] if to[0] >= 0 else None, () if to == last else (to,))

    paths = derivations.best_first(ways, first) if count[first] else ()
    return Ranking(
        count[first],
        ((path, derivations.probability(score, total[first])) for path, score in paths),
    )
