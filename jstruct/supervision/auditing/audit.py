"""`audit`, and its result."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jstruct.config.settings import LABELLED_TEXT, TEXT
from jstruct.corpus import folds as folding
from jstruct.corpus.folds import Split
from jstruct.errors import InputError, unknown_name, warn
from jstruct.files import FilePath
from jstruct.models import registry
from jstruct.models.base import Model
from jstruct.models.loading import load
from jstruct.supervision.auditing import findings
from jstruct.supervision.auditing.findings import UNSEEN, Finding
from jstruct.supervision.auditing.heads import Heads
from jstruct.supervision.auditing.subject import Belief, Changes, Subject
from jstruct.supervision.auditing.tokens import Tokens
from jstruct.supervision.auditing.words import Words

SUBJECTS: dict[str, type[Subject]] = {kind.task: kind for kind in (Tokens, Words, Heads)}
LISTED, DOUBTED = 0.001, 0.2  # The probabilities from which a label is listed, and made unknown.
_FOLDS, _CHUNK_SENTENCES = 5, 4096


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """A corpus's likely mistakes. Get one from `jstruct.audit`."""

    findings: list[Finding]  # The likeliest first.
    _subject: Subject

    def corrected(self, accepted: Iterable[Finding]) -> list[Any]:
        """The corpus, as `train` takes it, with what these findings propose."""
        return self._subject.changed(corrections(self._subject, accepted))

    def without_doubts(self, threshold: float = DOUBTED) -> list[Any]:
        """The corpus with unknown labels wherever a finding has this probability."""
        return self._subject.changed(unknown(self._subject, self.findings, threshold))

    def __repr__(self) -> str:
        return (
            f"<Audit of {len(self._subject.examples):,} sentences: {len(self.findings):,} findings>"
        )


def audit(
    data: Any,
    labels: Iterable[Any] | None = None,
    *,
    task: str | None = None,
    model: Model | FilePath | None = None,
    folds: int | None = None,
    threshold: float = LISTED,
    **settings: Any,
) -> Audit:
    """Ranks the labels that are likely to be wrong, by models that have not seen them.

    Args:
        data, labels, settings: As for the `train` of a tagger, a segmenter or a parser.
        task: "tag", "segment" or "parse"; by default the model's, or else "tag".
        model: One that was trained on other data, to judge by in place of the folds.
        folds: Each sentence is judged by a model of the other folds. There are 5 by default.
        threshold: The least probability of a mistake that is listed.
    """
    subject, model, settings = opened(data, labels, task, model, settings)
    return Audit(examine(subject, model, folds, threshold, settings), subject)


def opened(
    data: Any, labels: Any, task: str | None, model: Any, keywords: Mapping[str, Any]
) -> tuple[Subject, Any, dict[str, Any]]:
    """The corpus, the model, and the keywords that are not about reading."""
    if model is not None:
        model = model if isinstance(model, Model) else load(model)
        own = registry.BY_NAME[model.kind].task
        if own not in SUBJECTS or task not in (None, own):
            wanted = f"one for --task={task}" if task else "a tagger, a segmenter or a parser"
            raise InputError(f"the model is a {model.kind}, and this audit needs {wanted}")
        task = own
    if (task := task or "tag") not in SUBJECTS:
        raise InputError(unknown_name("task to audit", task, SUBJECTS))
    registry.BY_TASK[task].check_keywords(keywords)
    reading = {name: x for name, x in keywords.items() if name in LABELLED_TEXT}
    subject = SUBJECTS[task](data, labels, reading, model)
    if not any(map(any, subject.given)):
        raise InputError(f"{subject.path or 'the corpus'}: there are no labels to audit")
    return subject, model, {x: y for x, y in keywords.items() if x not in reading or x in TEXT[1:]}


def examine(
    subject: Subject,
    model: Any,
    folds: int | None,
    threshold: float,
    settings: Mapping[str, Any],
    progress: Callable[[int, int], object] = lambda *_: None,
) -> list[Finding]:
    """`progress` is told how many folds are finished, and how many there are."""
    if not 0 <= threshold <= 1:
        raise InputError(f"the threshold is a probability from 0 to 1, not {threshold}")
    useful = np.flatnonzero(list(map(any, subject.given)))
    if model is None:
        return findings.find(
            subject, _out_of_fold(subject, useful, folds, settings, progress), threshold
        )
    if others := ["folds"] * (folds is not None) + sorted(settings.keys() - set(TEXT)):
        raise InputError(f"--{others[0]} is for training the folds, so it cannot go with --model")
    tokens = sum(len(subject.given[k]) for k in useful.tolist()) // subject.per_unit
    size = {"sentences": len(useful), "tokens": tokens}
    if all(model.summary.get(name) == count for name, count in size.items()):
        warn(
            "the model seems to have been trained on this corpus, and so has learnt its mistakes; "
            "leave out --model to judge each sentence by models of the others"
        )
    return findings.find(subject, _beliefs(subject, model, useful.tolist()), threshold)


def corrections(subject: Subject, accepted: Iterable[Finding]) -> dict[int, Changes]:
    changes: dict[int, Changes] = defaultdict(dict)
    for each in accepted:
        changes[each.sentence] |= subject.meaning(*each[:3], each.proposed)
    return changes


def unknown(subject: Subject, found: Iterable[Finding], threshold: float) -> dict[int, Changes]:
    changes: dict[int, Changes] = defaultdict(dict)
    for each in (each for each in found if each.probability >= threshold and each.reason != UNSEEN):
        changes[each.sentence] |= dict.fromkeys(subject.positions(each.start, each.stop), ())
    return changes


def _out_of_fold(
    subject: Subject,
    useful: Any,
    folds: int | None,
    settings: Mapping[str, Any],
    progress: Callable[[int, int], object],
) -> Iterator[tuple[int, Belief]]:
    from jstruct.supervision import out_of_fold  # Applying answers needs no training.

    if len(useful) < 2:
        raise InputError("one sentence cannot be judged by the others; give more, or a --model")
    count = min(_FOLDS, len(useful)) if folds is None else folds
    parts = folding.splits([subject.examples[k] for k in useful], count)
    splits = [Split(useful[train], useful[test]) for train, test in parts]
    models = out_of_fold.models(subject.task, subject.examples, splits, settings)
    for finished, (split, model) in enumerate(models, 1):
        yield from _beliefs(subject, model, list(map(int, split.test)))
        progress(finished, count)


def _beliefs(subject: Subject, model: Any, numbers: list[int]) -> Iterator[tuple[int, Belief]]:
    for first in range(0, len(numbers), _CHUNK_SENTENCES):
        chunk = numbers[first : first + _CHUNK_SENTENCES]
        yield from zip(chunk, subject.beliefs(model, chunk), strict=True)
