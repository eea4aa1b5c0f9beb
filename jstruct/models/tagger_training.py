"""The steps of `Tagger.train`."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from jstruct.corpus import lists, spans
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Sentence, annotation
from jstruct.errors import InputError, JstructWarning, TrainingInterrupted
from jstruct.features import catalogue
from jstruct.files import FilePath
from jstruct.models import chain_problem, training
from jstruct.models.loading import load
from jstruct.models.settings import INHERITED, Settings
from jstruct.models.tagger import Tagger, check_columns
from jstruct.models.weights import Floats

MAX_LABELS = 2000


def train(
    data: Data,
    labels: Iterable[Labels] | None,
    dev: Data | None,
    dev_labels: Iterable[Labels] | None,
    init: Tagger | FilePath | None,
    progress: Callable[[training.Progress], None] | None,
    options: dict[str, Any],
) -> Tagger:
    """See `Tagger.train`. All that can be wrong with the input is found before the first step."""
    start = init if init is None or isinstance(init, Tagger) else load(init)
    reader, settings = _split_options(options, start)
    sentences = lists.sentences(
        data, labels, reader=reader, trained=start.layout if start else None
    )
    counts = _count(sentences)
    layout = _layout(sentences, start)
    template = catalogue.find(settings.template, len(layout.inputs))
    if start is not None and "template" not in options:
        template = start.model.template
    names = _label_names(sentences, counts, start, settings)
    held_out = None
    if dev is not None:
        held_out = lists.sentences(dev, dev_labels, reader=reader, trained=layout)
        _count(held_out, "dev")
        check_columns(held_out, len(layout.inputs), "the training data has")

    useful = [sentence for sentence in sentences if any(sentence.labels or ())]
    scheme = spans.detect_scheme(sentence.labels or () for sentence in useful)
    scheme = start.scheme if start is not None and start.scheme else scheme
    devices = training.device_count(settings)
    problem, weights = chain_problem.prepare(
        useful, template, names, settings, start.model if start else None, devices
    )
    if (template.unary or template.edge) and weights.count == len(weights.pairs):
        raise InputError(f"no feature occurs {settings.min_count} times; lower --min_count")
    problem = training.place(problem, settings)

    def tagger(values: Floats) -> Tagger:
        return Tagger(weights.model(values), layout, reader.notation, scheme)

    def dev_score(values: Floats) -> tuple[str, float]:
        return tagger(values).evaluate(held_out or []).headline

    outcome = training.fit(
        problem,
        weights.initial(),
        np.ones(len(useful), np.float32),
        settings,
        dev_score if held_out else None,
        progress,
    )
    result = tagger(outcome.weights)
    summary = {
        "objective": outcome.kept.objective,
        "iterations": outcome.iterations,
        "stopped": outcome.stopped,
        "weights": weights.count,
        "nonzero_weights": result.model.nonzero_weights,
        "features": len(weights.unary.vocabulary) + len(weights.edge.vocabulary),
        "labels": len(names),
        "sentences": len(sentences),
        **_token_counts(counts),
        "devices": devices,
    }
    if outcome.kept.dev is not None:
        summary |= {
            "best_iteration": outcome.kept.iteration,
            f"dev_{outcome.kept.dev[0]}": outcome.kept.dev[1],
        }
    # The model holds the template's text. Its path would say nothing on another machine.
    name = settings.template if settings.template in catalogue.names() else "custom"
    if start is not None and "template" not in options:
        name = start.settings["template"]
    stored = asdict(settings) | {"template": name}
    result = replace(result, model=result.model.pruned(), settings=stored, summary=summary)
    if outcome.stopped == "interrupted":
        raise TrainingInterrupted(result)
    return result


def _split_options(options: dict[str, Any], start: Tagger | None) -> tuple[Reader, Settings]:
    reading = {each.name: options[each.name] for each in fields(Reader) if each.name in options}
    given = {name: value for name, value in options.items() if name not in reading}
    if start is None:
        if given.get("anchor"):
            raise InputError("--anchor needs a model to stay near; name it with --init")
        return Reader(**reading), Settings.of(given)
    return start.reader(**reading), Settings.of({n: start.settings[n] for n in INHERITED} | given)


def _count(sentences: Sequence[Sentence], role: str = "training") -> Counter[Candidates]:
    counts: Counter[Candidates] = Counter()
    for number, sentence in enumerate(sentences):
        counts.update(annotation(sentence, number))
    if not counts:
        raise InputError(f"the {role} data is empty: it has no tokens")
    if set(counts) == {()}:
        record = sentences[0].record
        raise InputError(
            f"{record.source if record else f'the {role} data'}: there are no labels: every one is "
            "unknown; label some tokens, or name another column with --label_column"
        )
    return counts


def _token_counts(counts: Counter[Candidates]) -> dict[str, int]:
    exact = sum(count for candidates, count in counts.items() if len(candidates) == 1)
    ambiguous = counts.total() - exact - counts[()]
    return {"tokens": counts.total(), "exact": exact, "ambiguous": ambiguous, "unknown": counts[()]}


def _layout(sentences: Sequence[Sentence], start: Tagger | None) -> Layout:
    first = next(sentence for sentence in sentences if len(sentence))
    count = len(first.columns)
    if start is None:
        check_columns(sentences, count, "the first sentence has")
    else:
        check_columns(sentences, len(start.layout.inputs), "the model to continue from reads")
    return first.layout or Layout("columns", count + 1, tuple(range(count)), count)


def _label_names(
    sentences: Sequence[Sentence],
    counts: Counter[Candidates],
    start: Tagger | None,
    settings: Settings,
) -> tuple[str, ...]:
    """All labels in order, with warnings where they do not look as intended."""
    seen = {label for candidates in counts for label in candidates}
    if len(seen) > MAX_LABELS:
        raise InputError(
            f"{sentences[0].place(0)}: there are {len(seen):,} different labels, and the limit is "
            f"{MAX_LABELS:,}; if another column holds the labels, name it with --label_column"
        )
    never_alone = seen - {candidates[0] for candidates in counts if len(candidates) == 1}
    if 4 * len(never_alone) > len(seen):
        _warn(
            f"{_some(never_alone)} only ever occur in candidate sets; if the separator is part of "
            "your labels, switch it off with --label_separator="
        )
    if start is not None and not settings.anchor and (lost := set(start.labels) - seen):
        _warn(
            f"the new data lacks {_some(lost)}, which the model will unlearn; "
            "train on the old data as well, or add --anchor"
        )
    return tuple(sorted(seen.union(start.labels if start else ())))


def _some(labels: set[str]) -> str:
    return "the labels " + ", ".join(map(repr, sorted(labels)[:5])) + ", ..." * (len(labels) > 5)


def _warn(message: str) -> None:
    warnings.warn(message, JstructWarning, stacklevel=5)
