"""Fitting a model of the annotators to a panel's answers."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jstruct.arrays import Floats, Integers, log_potential
from jstruct.corpus import spans
from jstruct.decoding import chains
from jstruct.decoding.chains import ChainScores
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.structures import annotators
from jstruct.structures.annotators import Answers, Parameters, RuleParameters
from jstruct.supervision.aggregation import rule_answers
from jstruct.supervision.aggregation.panel import Panel, joined

_SHORTEST_ROW = 128
_MOST_CONFUSIONS = 1 << 22  # Beyond this, they no longer depend on the previous label.
_SMOOTHING = 1.0
# A rule that fires alone must not be overruled for its neighbours being unusual. So for each real
# transition, their prior has so many to a label that is drawn with no regard to the one before.
_LOOSENESS = 4.0
_DAWID_SKENE_SMOOTHING = 0.01
_TIE = 1e-6


class Posterior(NamedTuple):
    """The distribution of the true labels."""

    scores: ChainScores
    best: Integers  # [N]
    marginals: Floats  # [N, L]

    @property
    def confidence(self) -> Floats:
        """[N]: the probability of each best label."""
        return self.marginals[np.arange(len(self.best)), self.best]


def by_vote(panel: Panel) -> Posterior:
    """Token by token. A tie goes to an entity, and a token at which no rule fires is O."""
    return _posterior(panel, np.log(_votes(panel) + _TIE) + _gold(panel))


def by_dawid_skene(panel: Panel) -> Posterior:
    size, gold = len(panel.starts), _gold(panel)
    answers = _crowd_answers(panel, np.arange(size, dtype=np.int32), sequential=False)
    start, prior = np.ones((1, size), bool), Parameters(*[_DAWID_SKENE_SMOOTHING] * 3)
    first = annotators.counts(_votes(panel), answers, start, len(panel.sources))
    (initial, _, confusion), _ = annotators.fit(
        annotators.estimate(first, prior), prior, answers, start, unary=gold
    )
    return _posterior(
        panel, np.asarray(annotators.evidence(confusion, answers, size) + initial) + gold
    )


class ChainOfLabels:
    """True labels that form a chain. Each `fit` goes on from the parameters of the last."""

    _parameters: Any  # `Parameters` or `RuleParameters`, and so is the prior.
    _prior: Any

    def __init__(self, panel: Panel) -> None:
        self._panel, lengths, size = panel, panel.lengths, len(panel.starts)
        steps = max(int(lengths.max()), min(_SHORTEST_ROW, size))
        rows = batching.fill_rows(lengths, np.arange(len(lengths)), steps)
        [token], [self._start] = batching.Batches(rows, (1, steps, len(rows)), lengths).packing()
        self._real, self._slot = token < size, np.argsort(token, axis=None)[:size].astype(np.int32)

        votes, count, num_labels = _votes(panel), len(panel.sources), len(panel.labels)
        self._rules = rule_answers.of(panel, self._slot, votes) if panel.are_rules else None
        if self._rules is None:
            sequential = panel.has_spans and count * num_labels**3 <= _MOST_CONFUSIONS
            self._answers = jax.device_put(_crowd_answers(panel, self._slot, sequential))
            counts = annotators.counts(
                self._packed(votes), self._answers, self._start, count, sequential=sequential
            )
            self._begin(Parameters, counts, annotators.pooled_prior(counts.confusion), 0)
        else:
            self._answers = jax.device_put(self._rules.answers)
            none = jax.tree.map(lambda x: x[:0], self._rules.answers)
            counts = annotators.counts(self._packed(votes), none, self._start, 1)
            self._begin(
                RuleParameters, counts._replace(confusion=0), self._rules.belief, _LOOSENESS
            )

    def fit(self, opinion: Floats | None = None) -> Posterior:
        """`opinion` [N, L] is a log-potential on the true labels, such as a tagger gives."""
        panel, rules = self._panel, self._rules
        unary = _gold(panel) if opinion is None else _gold(panel) + opinion
        data = self._parameters, self._prior, self._answers, self._start
        if rules is None:
            self._parameters, _ = annotators.fit(*data, unary=self._packed(unary), real=self._real)
            confusion = self._parameters.confusion
        else:
            unary[rule_answers.is_silent(panel)] += rules.silence
            self._parameters, _ = annotators.fit_rules(
                *data, rules.meanings, rules.frequencies, unary=self._packed(unary), real=self._real
            )
            reliability = self._parameters.reliability
            confusion = annotators.rule_confusion(reliability, rules.meanings, rules.frequencies)
        unary += np.asarray(annotators.evidence(confusion, self._answers, self._start.size))[
            self._slot
        ]
        unary[panel.starts] += np.asarray(self._parameters.initial)
        return _posterior(panel, unary, np.asarray(self._parameters.transition))

    def _begin(self, kind: type, counts: Parameters, of_annotators: Any, looseness: float) -> None:
        """What the scheme forbids gets neither a count nor a pseudo-count."""
        permitted = np.ones((len(self._panel.labels) + 1,) * 2, np.float32)
        if self._panel.has_spans:
            permitted *= spans.permitted(self._panel.labels, "iob2")
        opening, following = permitted[0, 1:], permitted[1:, 1:]
        initial, transition = np.asarray(counts.initial), np.asarray(counts.transition)
        usual = initial + transition.sum(0)
        usual = looseness * usual / usual.sum()
        self._prior = kind(
            (_SMOOTHING + initial.sum() * usual) * opening,
            (_SMOOTHING + transition.sum(1, keepdims=True) * usual) * following,
            of_annotators,
        )
        counts = kind(counts.initial * opening, counts.transition * following, counts.confusion)
        self._parameters = annotators.estimate(counts, self._prior)

    def _packed(self, values: Floats) -> Floats:
        packed = np.zeros((self._start.size, values.shape[1]), np.float32)
        packed[self._slot] = values
        return packed.reshape(*self._start.shape, -1)


def _posterior(panel: Panel, unary: Floats, transition: Floats | None = None) -> Posterior:
    if transition is None:
        transition = np.zeros((len(panel.labels),) * 2, np.float32)
    scores = ChainScores(unary, transition, None, None, panel.lengths)
    best = chains.best_labels(scores)
    if best.min() < 0:
        place = panel.place(int(best.argmin()))
        raise InputError(f"{place}: no valid sequence has these gold labels; correct them")
    return Posterior(scores, best, chains.marginals(scores))


def _votes(panel: Panel) -> Floats:
    """[N, L]: each label's share. An answer with several candidates is divided among them."""
    shares = (panel.sets / np.maximum(panel.sets.sum(1, keepdims=True), 1)).astype(np.float32)
    votes = np.zeros((len(panel.starts), len(panel.labels)), np.float32)
    for source in panel.sources:
        votes[source.tokens] += shares[source.said]
    if panel.are_rules:
        votes[rule_answers.is_silent(panel)] = np.array(panel.labels) == spans.OUTSIDE
    votes[panel.gold.tokens] = shares[panel.gold.said]
    total = votes.sum(1, keepdims=True)
    overall = votes.sum(0) / votes.sum()
    return np.where(total > 0, votes / np.maximum(total, _TIE), overall).astype(np.float32)


def _gold(panel: Panel) -> Floats:
    evidence = np.zeros((len(panel.starts), len(panel.labels)), np.float32)
    evidence[panel.gold.tokens] = log_potential(panel.sets)[panel.gold.said]
    return evidence


def _crowd_answers(panel: Panel, slot: Integers, sequential: bool) -> Answers:
    """An answer with several candidates becomes one for each, with a share of the weight."""
    small = np.min_scalar_type(len(panel.labels))
    first, sizes = panel.sets.argmax(1).astype(small), panel.sets.sum(1).astype(small)
    token, annotator, said = joined(panel.sources, slot)
    label, previous = first[said], None
    if sequential:  # O stands before an annotator's first answer in a sentence.
        follows = np.concatenate(list(map(panel.follows, panel.sources)))
        previous = np.where(follows, np.roll(label, 1), small.type(len(panel.labels) - 1))
    answers, several = Answers(token, annotator, label, previous), np.flatnonzero((sizes > 1)[said])
    if not len(several):
        return answers
    others = panel.sets & (np.arange(len(panel.labels)) != first[:, None])
    which, further = others[said[several]].nonzero()
    answers = answers._replace(weight=1 / sizes[said].astype(np.float32))
    copies = jax.tree.map(lambda x: x[several[which]], answers)._replace(
        label=further.astype(small)
    )
    return jax.tree.map(np.append, answers, copies)
