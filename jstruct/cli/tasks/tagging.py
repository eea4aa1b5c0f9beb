"""The verbs for a tagger."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import display
from jstruct.cli.support.unused import CURVES, READING, Uses
from jstruct.corpus import lists, streaming
from jstruct.corpus.readers import layout
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import writing
from jstruct.evaluation import costs
from jstruct.evaluation.report import report, table, visible
from jstruct.evaluation.scores import all_labels
from jstruct.models.tagging.model import Prediction, Tagger

_NBEST_LABELS = 1 << 20  # About so many are found before any are written.
_PIECE_CHARACTERS = 1 << 20

Item = TypeVar("Item", bound=Sized)


def uses(model: Tagger) -> Uses:
    return Uses(
        "a tagger",
        READING,
        ("confidence", "marginals", "nbest", "threshold", "constrain", "valid", "decode"),
        ("scheme", "strict", "valid", "decode", "hierarchy", "cost", *CURVES),
    )


def predict(model: Tagger, path: str, values: flags.FlagValues) -> Iterator[str]:
    reader = model.reader(**options.reading(values))
    tagger = replace(model, notation=reader.notation)
    sentences = reader.sentences(
        path, trained=tagger.layout, labelled=values.constrain, for_output=True
    )
    for batch in streaming.batches(sentences, live=not text.is_file(path)):
        yield from in_pieces(lambda some: _predict(tagger, some, values), batch, values.nbest)


def in_pieces(
    written: Callable[[list[Item]], Iterable[str]], batch: list[Item], nbest: int | None
) -> Iterator[str]:
    """A batch's output in pieces of a bounded size, however long its n-best lists are."""
    for some in streaming.chunks(batch, max(1, _NBEST_LABELS // (nbest or 1))):
        yield from map("".join, streaming.chunks(written(some), _PIECE_CHARACTERS))


def evaluate(model: Tagger, paths: list[str], values: flags.FlagValues) -> tuple[Any, str]:
    keywords = options.given(values, ("scheme", "strict", "valid", "decode"))
    gold = read(model, paths, values)
    labels = all_labels((sentence.labels or () for sentence in gold), [model.labels])
    chosen = costs.for_scoring(values.hierarchy, values.cost, labels, model.costs, values.encoding)
    if chosen is not None:
        keywords |= {"hierarchy": chosen.hierarchy, "cost": chosen.table or values.cost}
    scores = model.evaluate(gold, **keywords)
    return scores.as_dict(), report(scores)


def decisions(
    model: Tagger, paths: list[str], values: flags.FlagValues
) -> list[tuple[float, bool]]:
    gold = read(model, paths, values)
    return judged(gold, model.predict_marginals(gold, valid=values.valid, decode=values.decode))


def read(model: Any, paths: list[str], values: flags.FlagValues) -> list[Sentence]:
    """Labelled sentences, as the model reads them."""
    reader = model.reader(**options.reading(values))
    return lists.sentences(map(Path, paths), reader=reader, trained=model.layout)


def judged(gold: list[Sentence], found: list[Prediction]) -> list[tuple[float, bool]]:
    return [
        (confidence, label in candidates)
        for sentence, (labels, confidences, _) in zip(gold, found, strict=True)
        for candidates, label, confidence in zip(
            sentence.labels or (), labels, confidences, strict=True
        )
        if candidates
    ]


def describe(model: Tagger, summary: dict[str, Any]) -> str:
    return display.describe(summary, layout.describe(model.layout))


def details(found: dict[str, Any], top: int) -> list[str]:
    def weights(rows: list[dict[str, Any]], *keys: str) -> str:
        cells = [(*(row[key] for key in keys), f"{row['weight']:+.3f}") for row in rows]
        return table((*keys, "weight"), cells, left=len(keys))

    scheme = f" ({found['scheme'].upper()} spans)" if found["scheme"] else ""
    sections = [f"labels{scheme}: {' '.join(map(visible, found['labels']))}"]
    transitions = found["transitions"]
    if top and len(transitions) > 2 * top:
        sections.append(f"likeliest transitions\n{weights(transitions[:top], 'from', 'to')}")
        sections.append(f"least likely transitions\n{weights(transitions[-top:], 'from', 'to')}")
    elif transitions:
        sections.append(f"transitions\n{weights(transitions, 'from', 'to')}")
    if found["features"]:
        sections.append(f"strongest features\n{weights(found['features'], 'label', 'feature')}")
    if found["edge_features"]:
        sections.append(
            f"strongest edge features\n{weights(found['edge_features'], 'from', 'to', 'feature')}"
        )
    return sections


def _predict(tagger: Tagger, batch: list[Sentence], values: flags.FlagValues) -> Iterator[str]:
    allowed = {"constrain": values.constrain, "valid": values.valid}
    write = functools.partial(writing.write, notation=tagger.notation)
    care = {"decode": values.decode, "threshold": values.threshold}
    if not (values.confidence or values.marginals or values.nbest):
        yield from map(write, batch, tagger.predict(batch, **allowed, **care))
        return
    details = tagger.predict_marginals(batch, **allowed, **care)
    lists = tagger.predict_nbest(batch, values.nbest, **allowed) if values.nbest else None
    is_best = lists is None and values.decode == "best" and values.threshold is None
    best = tagger.predict_nbest(batch, 1, **allowed) if is_best else None
    for number, (sentence, found) in enumerate(zip(batch, details, strict=True)):
        rows = [dict(zip(tagger.labels, row, strict=True)) for row in found.marginals.tolist()]
        marginals = rows if values.marginals else None
        if lists is None:
            yield write(
                sentence,
                found.labels,
                confidences=found.confidences,
                marginals=marginals,
                probability=best[number][0].probability if best else None,
            )
            continue
        for rank, (labels, probability) in enumerate(lists[number]):
            confidences = [row[label] for row, label in zip(rows, labels, strict=True)]
            yield write(
                sentence,
                labels,
                confidences=confidences if values.confidence or values.marginals else None,
                marginals=marginals,
                rank=(rank, probability),
            )
