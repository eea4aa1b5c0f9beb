"""What sets rules apart from a crowd: they abstain, find parts of spans, and copy one another."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jstruct.arrays import Doubles, Floats, Integers, Mask
from jstruct.corpus import spans
from jstruct.structures.annotators import Answers
from jstruct.supervision.aggregation.panel import Panel, Source, joined

# Before any evidence, a rule is right this often. That belief is worth a few answers, and this
# share of all that the rule gives.
_RULE_PRECISION, _FEW_ANSWERS, _RULE_STRENGTH = 0.9, 10, 0.3
_SILENCE = 0.98  # As `_RULE_PRECISION`, of taking a token at which no rule fires for O.
_COPY_POWER = 8  # Rules that share 80% of their answers count as 17% alike, and with 95% as 66%.
_ALONE = 1.25  # Votes. Near copies add up to a little over one.


class RuleAnswers(NamedTuple):
    """The arguments of `annotators.fit_rules`."""

    answers: Answers
    meanings: Floats  # [2, L, S]
    frequencies: Floats  # [L]
    belief: Floats  # [A, 2]: the prior of `reliability`.
    silence: Floats  # [L]: the evidence of a token at which no rule fires.


def of(panel: Panel, slot: Integers, votes: Floats) -> RuleAnswers:
    """`slot` has each token's place in the packed corpus."""
    sources, matches = _with_longer_spans(panel)
    shares, frequencies = _shares(panel), (votes.sum(0) + 1) / (len(votes) + len(panel.labels))
    belief = np.array([_belief(panel, source, matches) for source in sources]) * shares[:, None]
    is_outside = np.array(panel.labels) == spans.OUTSIDE
    silence = _SILENCE * is_outside / frequencies + 1 - _SILENCE

    # A rule that fires alone and does not know leaves its token as if none had fired. Such answers
    # are of further kinds.
    token, rule, said = joined(sources, slot)
    is_marked = ~matches[said, -1]
    is_alone = is_marked & (np.bincount(token, shares[rule] * is_marked)[token] < _ALONE)
    otherwise = np.r_[np.ones(matches.shape), np.broadcast_to(silence, matches.shape)]
    meanings = np.stack([np.r_[matches, matches].T, otherwise.T])
    answers = Answers(
        token, rule, said + len(matches) * is_alone.astype(np.int32), None, shares[rule]
    )
    floats = (x.astype(np.float32) for x in (meanings, frequencies, belief, np.log(silence)))
    return RuleAnswers(answers, *floats)


def is_silent(panel: Panel) -> Mask:
    """[N]: whether no rule denies that the token is O."""
    silent, may_be_outside = np.ones(len(panel.starts), bool), panel.sets[:, -1]
    for rule in panel.sources:
        silent[rule.tokens[~may_be_outside[rule.said]]] = False
    return silent


def _with_longer_spans(panel: Panel) -> tuple[list[Source], Mask]:
    """The rules' answers, and the labels [answers, L] that each matches.

    A list finds `carbonate` inside `lithium carbonate`. So where one rule goes on with a span,
    another's B is no vote against that: it gets a further kind of answer, which matches I too.
    """
    inside = np.array([spans.split(x)[0] == "I" for x in panel.labels]) & panel.has_spans
    continued = np.zeros(len(panel.starts), bool)
    goes_on = np.asarray(panel.sets[:, inside].any(1))
    for rule in panel.sources:
        continued[rule.tokens[goes_on[rule.said]]] = True
    widened = panel.sets.copy()
    for k in np.flatnonzero(inside):
        widened[:, k] |= panel.sets[:, panel.labels.index(f"B{panel.labels[k][1:]}")]
    small = np.min_scalar_type(2 * len(widened))
    sources = [
        x._replace(said=(x.said + len(widened) * continued[x.tokens]).astype(small))
        for x in panel.sources
    ]
    matches = np.concatenate([panel.sets, widened])
    return sources, matches | ~matches.any(1, keepdims=True)


def _shares(panel: Panel) -> Floats:
    """[A]: the weight of each rule's answers. Copies of one rule share one vote."""
    keys = [x.tokens.astype(np.int64) * len(panel.sets) + x.said for x in panel.sources]
    sizes = np.array(list(map(len, keys)))
    _, column = np.unique(np.concatenate(keys), return_inverse=True)
    shape = len(keys), int(column.max(initial=0)) + 1
    answers = scipy.sparse.csr_array(
        (np.ones(len(column)), column, [0, *itertools.accumulate(sizes)]), shape
    )
    common = (answers @ answers.T).tocoo()
    jaccard = common.data / (sizes[common.row] + sizes[common.col] - common.data)
    copies = np.bincount(common.row, jaccard**_COPY_POWER, len(keys))
    return (1 / np.maximum(copies, 1)).astype(np.float32)


def _belief(panel: Panel, rule: Source, matches: Mask) -> Doubles:
    """Pseudo-counts of a rule's knowing and not knowing.

    Where a rule fires alone, only the lengths of its spans speak for it or against it, and many
    such answers would outweigh any fixed prior. So the prior grows with the answers. Its mean is
    the usual precision, until gold labels show another.
    """
    _, own, gold = np.intersect1d(rule.tokens, panel.gold.tokens, True, return_indices=True)
    right = (matches[rule.said[own]] & panel.sets[panel.gold.said[gold]]).any(1).sum()
    usual = _FEW_ANSWERS * np.array([_RULE_PRECISION, 1 - _RULE_PRECISION])
    mean = (usual + np.array([right, len(own) - right])) / (_FEW_ANSWERS + len(own))
    per_answer = _RULE_STRENGTH + len(own) / (len(own) + _FEW_ANSWERS)
    return np.asarray(mean * (_FEW_ANSWERS + per_answer * len(rule.tokens)))
