"""`aggregate`, and its result."""

import functools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jstruct.arrays import Integers, Mask
from jstruct.config.settings import LABELLED_TEXT
from jstruct.corpus import spans
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.errors import InputError, JstructWarning, unknown_name, warn
from jstruct.features.batching import by_sentence
from jstruct.models import fitting
from jstruct.models.base import soft_labels
from jstruct.models.tagging.model import Tagger
from jstruct.supervision.aggregation import inference, statistics, text_opinion
from jstruct.supervision.aggregation.inference import Posterior
from jstruct.supervision.aggregation.panel import Panel, in_iob2
from jstruct.supervision.aggregation.sources import Answers, Gathering
from jstruct.supervision.aggregation.statistics import Agreement, Annotator
from jstruct.supervision.rules import loading
from jstruct.supervision.rules.loading import Rules
from jstruct.supervision.rules.matching import Text
from jstruct.training.progress import OnProgress

KINDS = ("crowd", "rules")
METHODS = ("tagger", "chain", "dawid-skene", "vote")
_KEPT_FOR_TRAINING = "encoding", "unknown_label", "label_separator", "label_names"
_FEW_SHARED = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Consensus:
    """The true labels, as far as the answers show them. Get one from `jstruct.aggregate`."""

    _panel: Panel
    _posterior: Posterior
    settings: dict[str, Any]  # The keywords of `Tagger.train` that `aggregate` was given.

    @functools.cached_property
    def sentences(self) -> list[Sentence]:
        """With the most probable labels. A token that no one in a crowd labelled is unknown."""
        return self._with_labels(self._best())[: self._panel.shown]

    @property
    def labels(self) -> list[list[str | None]]:
        """Those of `sentences`, with None for unknown."""
        return [[x[0] if x else None for x in each.labels or ()] for each in self.sentences]

    @property
    def confidences(self) -> list[list[float]]:
        """The probability of each token's label, and 0 where that is unknown."""
        own = (self._posterior.confidence * self._is_answered).tolist()
        return by_sentence(own, self._panel.lengths[: self._panel.shown])

    @property
    def annotators(self) -> list[Annotator]:
        return self._statistics[0]

    @property
    def agreement(self) -> Agreement:
        return self._statistics[1]

    def partial(self, threshold: float) -> list[Sentence]:
        """Where a label is less probable than this: the fewest candidates that reach it."""
        if not 0 <= threshold <= 1:
            raise InputError(f"the threshold is a probability from 0 to 1, not {threshold}")
        labels, names, (_, best, marginals) = self._best(), self._panel.labels, self._posterior
        is_unsure = (self._posterior.confidence < threshold) & self._is_answered
        for t in np.flatnonzero(is_unsure).tolist():
            order = [best[t], *(k for k in np.argsort(-marginals[t]) if k != best[t])]
            count = np.searchsorted(marginals[t, order].cumsum(), threshold) + 1
            labels[t] = tuple(sorted(names[k] for k in order[:count])) if count < len(names) else ()
        return self._with_labels(labels)[: self._panel.shown]

    def for_training(self) -> list[Sentence]:
        """With the probability of each label, which any trainer takes as evidence."""
        labels, marginals = self._best(), self._posterior.marginals
        unsure = np.flatnonzero((marginals.max(1) < 0.98) & self._is_answered)
        for t, own in zip(
            unsure.tolist(), soft_labels(marginals[unsure], self._panel.labels), strict=True
        ):
            labels[t] = own
        return self._with_labels(labels)

    def train(
        self,
        *,
        dev: Data | None = None,
        dev_labels: Iterable[Labels] | None = None,
        progress: OnProgress = None,
        **settings: Any,
    ) -> Tagger:
        """A tagger with the settings that `aggregate` was given, unless these change them."""
        keywords: dict[str, Any] = {**self.settings, **settings}
        return Tagger.train(
            self.for_training(), dev=dev, dev_labels=dev_labels, progress=progress, **keywords
        )

    def __repr__(self) -> str:
        whose = "rules" if self._panel.are_rules else "annotators"
        return f"<Consensus of {len(self._panel.sources)} {whose}: {self._panel.shown:,} sentences>"

    @functools.cached_property
    def _statistics(self) -> tuple[list[Annotator], Agreement]:
        return statistics.of(self._panel, self._posterior)

    @functools.cached_property
    def _is_answered(self) -> Mask:
        is_answered = (self._panel.answer_counts > 0) | self._panel.are_rules
        is_answered[self._panel.gold.tokens] = True
        return is_answered

    def _best(self) -> list[Candidates]:
        panel = self._panel
        best = _valid(self._posterior.best, panel) if panel.has_spans else self._posterior.best
        choices = [*((label,) for label in panel.labels), ()]
        return list(map(choices.__getitem__, np.where(self._is_answered, best, -1).tolist()))

    def _with_labels(self, labels: list[Candidates]) -> list[Sentence]:
        rows = zip(self._panel.sentences, by_sentence(labels, self._panel.lengths), strict=True)
        return [replace(sentence, labels=tuple(row)) for sentence, row in rows]


def aggregate(
    data: Data,
    answers: Answers | None = None,
    *,
    annotators: str | None = None,
    rules: Rules | None = None,
    gold: Data | None = None,
    method: str = "tagger",
    **settings: Any,
) -> Consensus:
    """Finds the labels behind annotators or rules that disagree, and how good each of them is.

    >>> answers = {"a": [["B-PER", "O"]], "b": [["B-PER", "B-LOC"]], "c": [["B-PER", "O"]]}
    >>> aggregate([["Kim", "left"]], answers).labels
    [['B-PER', 'O']]

    Args:
        data: A file with a column for each annotator, an export that names them, or a file or a
            folder for each; or sentences.
        answers: For sentences: each annotator's labels, with None for what it did not see. Of
            labels with probabilities, the likeliest count.
        annotators: "crowd", whose O is an answer; or "rules", whose O is an abstention.
        rules: Files, gazetteers, taggers, spaCy's patterns, or functions from a `Sentence` to
            (start, stop, type); in a list, or by name.
        gold: A file or sentences whose labels are known to be right.
        method: "tagger" is "chain" with a tagger as the prior. "dawid-skene" and "vote" take each
            token alone.
        settings: Keywords of `Tagger.train`, for reading and for that tagger. A `hierarchy` also
            says what coarse types stand for.
    """
    kind = annotators or KINDS[rules is not None]
    for what, value, known in (("value of annotators", kind, KINDS), ("method", method, METHODS)):
        if value not in known:
            raise InputError(unknown_name(what, value, known))
    if kind == "crowd" and rules is not None:
        raise InputError("rules abstain, and a crowd does not; give --annotators=rules")
    if (kind, method) == ("rules", "dawid-skene"):
        raise InputError("Dawid-Skene cannot tell a rule's silence from O; use another method")
    reader = Reader(**{name: x for name, x in settings.items() if name in LABELLED_TEXT})
    settings = {
        x: y for x, y in settings.items() if x not in LABELLED_TEXT or x in _KEPT_FOR_TRAINING
    }
    with warnings.catch_warnings(action="ignore", category=JstructWarning):
        fitting.new_task("tag", settings)  # A wrong setting fails before the work.
    panel = _panel(data, answers, kind, rules, gold, reader, settings.get("hierarchy"))

    if method in ("vote", "dawid-skene"):
        by_token = inference.by_vote if method == "vote" else inference.by_dawid_skene
        return Consensus(panel, by_token(panel), settings)
    chain = inference.ChainOfLabels(panel)
    first = Consensus(panel, chain.fit(), settings)
    if method == "chain":
        return first
    opinion = text_opinion.of(panel, first._posterior, first._with_labels(first._best()), settings)
    return first if opinion is None else Consensus(panel, chain.fit(opinion), settings)


def _panel(
    data: Data,
    answers: Answers | None,
    kind: str,
    rules: Rules | None,
    gold: Data | None,
    reader: Reader,
    hierarchy: Any,
) -> Panel:
    loaded = loading.find(() if rules is None else rules, reader.encoding)
    gathering = Gathering(reader, kind == "rules")
    gathering.add(data, answers, loaded.outputs)
    if gold is not None:
        gathering.add_gold(gold, bool(loaded.rules))
    sentences, shown = gathering.finish()
    if not sentences:
        raise InputError("there are no sentences")
    collector = gathering.collector
    text = Text(sentences)
    for rule in loading.with_distinct_names(loaded.rules, collector.names):
        collector.enrol(rule.name, means_outside=True)
        for number, labels in rule.labels(text):
            collector.add(rule.name, number, labels)
    panel = collector.panel(sentences, shown, kind == "rules", hierarchy, reader.encoding)
    _check(panel)
    return panel


def _check(panel: Panel) -> None:
    record = panel.sentences[0].record
    place = f"{record.source}: " if record else ""
    if not any(len(source.tokens) for source in panel.sources) or len(panel.labels) < 2:
        lack = (
            "no rule marks anything in this text"
            if panel.are_rules
            else "no two different labels were given"
        )
        raise InputError(f"{place}{lack}")
    if panel.are_rules:
        return
    if len(panel.sources) < 2:
        raise InputError(
            f"{place}this has only one annotator, {panel.sources[0].name}; give a column, a file "
            "or a folder for each, as in FOLDER/*. "
            "To find one annotator's mistakes, use `jstruct audit`"
        )
    counts = panel.answer_counts
    for source in panel.sources:
        alone = source.tokens[counts[source.tokens] == 1]
        if len(alone) > _FEW_SHARED * len(source.tokens):
            warn(
                f"{panel.place(int(alone[0]))}: {len(alone) / len(source.tokens):.0%} of the "
                f"tokens that {source.name} labelled have no other annotator's label; if "
                "they should, check that the texts have the same characters"
            )
            return


def _valid(best: Integers, panel: Panel) -> Integers:
    """Tokens that were decided one by one may give an I that opens a span."""
    repaired = [
        [panel.labels.index(in_iob2((before,), (label,))[0]) for label in panel.labels]
        for before in panel.labels
    ]
    before = np.where(panel.starts, panel.labels.index(spans.OUTSIDE), np.roll(best, 1))
    return np.asarray(np.array(repaired)[before, best])
