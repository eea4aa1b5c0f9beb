"""How each annotator did, and how far they all agree. The truth is the model's posterior."""

from typing import NamedTuple

import numpy as np

from jstruct.arrays import Doubles, Indices, Integers
from jstruct.corpus import spans
from jstruct.corpus.spans import Span
from jstruct.decoding import span_probabilities
from jstruct.supervision.aggregation.inference import Posterior
from jstruct.supervision.aggregation.panel import Panel, Source


class Annotator(NamedTuple):
    """One annotator or rule. A figure is None if there is nothing to take it from."""

    name: str
    tokens: int  # How many it labelled.
    coverage: float  # Those as a share of all tokens.
    conflicts: float | None  # The share of them to which another gave a different label.
    precision: float | None  # Estimated, of exact spans. For plain tags, both are the accuracy.
    recall: float | None  # Among the tokens that an annotator saw; for a rule, in all the text.
    confusion: tuple[str, str] | None  # The true type and its answer, in its commonest mistake.


class Agreement(NamedTuple):
    alpha: float | None  # Krippendorff's, over the tokens with several answers.
    f1: float | None  # Of one annotator's spans against another's, pooled over all pairs.


def of(panel: Panel, posterior: Posterior) -> tuple[list[Annotator], Agreement]:
    exact, allowed = np.zeros((2, len(panel.starts), len(panel.labels)), np.int32)
    single = panel.sets & (panel.sets.sum(1, keepdims=True) == 1)
    for source in panel.sources:
        allowed[source.tokens] += panel.sets[source.said]
        exact[source.tokens] += single[source.said]
    is_disputed = allowed.max(1) < panel.answer_counts
    matches, f1 = (_span_matches if panel.has_spans else _tag_matches)(panel, posterior)
    shown = int(panel.lengths[: panel.shown].sum())
    rows = [
        Annotator(
            source.name,
            len(source.tokens),
            int(np.searchsorted(source.tokens, shown)) / shown,
            _ratio(is_disputed[source.tokens].sum(), len(source.tokens)),
            _ratio(own.right, own.given),
            _ratio(own.right, own.real),
            _confusion(panel, source, posterior.best),
        )
        for source, own in zip(panel.sources, matches, strict=True)
    ]
    return rows, Agreement(_alpha(exact), f1)


class _Matches(NamedTuple):
    """Expected counts of one annotator's spans or tags."""

    right: float
    given: float
    real: float


def _tag_matches(panel: Panel, posterior: Posterior) -> tuple[list[_Matches], None]:
    return [
        _Matches(
            (posterior.marginals[tokens] * panel.sets[said]).sum(dtype=float),
            len(tokens),
            len(panel.starts if panel.are_rules else tokens),
        )
        for _, tokens, said in panel.sources
    ], None


def _span_matches(panel: Panel, posterior: Posterior) -> tuple[list[_Matches], float | None]:
    """With the pairwise F1: of the others who answered where a span begins, the share who agree."""
    shape = len(panel.starts), len(panel.starts) + 1, len(panel.sets)
    marked = [np.ravel_multi_index(tuple(_spans(panel, x).T), shape) for x in panel.sources]
    distinct, counts = np.unique(np.concatenate(marked), return_counts=True)
    start, stop, said = np.unravel_index(distinct, shape)
    chances = _span_probabilities(panel, posterior, start, stop, said)
    right = (chances[np.searchsorted(distinct, keys)] for keys in marked)
    opening = posterior.marginals[:, [x.startswith("B") for x in panel.labels]].sum(1, dtype=float)
    matches = [
        _Matches(
            own.sum(), len(own), (opening if panel.are_rules else opening[source.tokens]).sum()
        )
        for source, own in zip(panel.sources, right, strict=True)
    ]
    others = panel.answer_counts[start] - 1
    return matches, _ratio((counts * (counts - 1)).sum(), (counts * others).sum())


def _spans(panel: Panel, source: Source) -> Indices:
    """[spans, 3]: the start and the stop among all tokens, and the row of `sets` that opens it."""
    opens = np.asarray(panel.sets[:, [x.startswith("B") for x in panel.labels]].any(1))
    is_marked = ~panel.sets[:, -1][source.said]
    goes_on = is_marked & ~opens[source.said] & panel.follows(source) & np.roll(is_marked, 1)
    firsts = np.flatnonzero(is_marked & ~goes_on)
    lasts = np.flatnonzero(is_marked & ~np.roll(goes_on, -1))
    columns = source.tokens[firsts], source.tokens[lasts] + 1, source.said[firsts]
    return np.stack(columns, 1).astype(np.intp)


def _span_probabilities(
    panel: Panel, posterior: Posterior, start: Indices, stop: Indices, said: Indices
) -> Doubles:
    """For spans in the order of the text: that each is there, with any of its types."""
    types = [
        {spans.split(x)[1] for x in np.array(panel.labels)[row].tolist()} for row in panel.sets
    ]
    sentence = np.searchsorted(panel.lengths.cumsum(), start, "right")
    offset = (panel.lengths.cumsum() - panel.lengths)[sentence]
    found: list[list[Span]] = [[] for _ in panel.sentences]
    for number, a, b, row in np.c_[sentence, start - offset, stop - offset, said].tolist():
        found[number] += [Span(a, b, kind) for kind in types[row]]
    each = span_probabilities.of_spans(posterior.scores, panel.labels, found)
    owner = np.arange(len(said)).repeat(np.array(list(map(len, types)))[said])
    return np.bincount(owner, [p for row in each for p in row], len(said)).astype(float)


def _confusion(panel: Panel, source: Source, best: Integers) -> tuple[str, str] | None:
    """B for I is no confusion of types, and does not count."""
    types = [(panel.has_spans and spans.split(x)[1]) or x for x in panel.labels]
    names, kind = np.unique(types, return_inverse=True)
    truth = best[source.tokens]
    true, said = kind[truth], kind[panel.sets.argmax(1)[source.said]]
    is_wrong = ~panel.sets[source.said, truth] & (true != said)
    if not is_wrong.any():
        return None
    pair = divmod(np.bincount((true * len(names) + said)[is_wrong]).argmax(), len(names))
    return str(names[pair[0]]), str(names[pair[1]])


def _alpha(said: Integers) -> float | None:
    """From [N, L] counts: 1 less the observed disagreement over that expected by chance."""
    said = said[said.sum(1) > 1].astype(float)
    answers, totals = said.sum(1), said.sum(0)
    observed = ((answers**2 - (said**2).sum(1)) / (answers - 1)).sum()
    expected = (totals.sum() ** 2 - (totals**2).sum()) / max(totals.sum() - 1, 1)
    return float(1 - observed / expected) if expected else None


def _ratio(part: float, whole: float) -> float | None:
    return min(float(part / whole), 1.0) if whole > 1e-3 else None
