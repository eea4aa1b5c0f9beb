"""Predictions, written in the format that their sentence was read in."""

from collections.abc import Mapping, Sequence

from jstruct.corpus import columns, conllu, crfsuite, delimited, json_lines, mecab, word_lines
from jstruct.corpus.sentence import Sentence

_WRITERS = {
    "mecab": mecab.write,
    "raw": mecab.write,
    "csv": delimited.write,
    "crfsuite": crfsuite.write,
}


def write(
    sentence: Sentence,
    labels: Sequence[str],
    *,
    confidences: Sequence[float] | None = None,
    marginals: Sequence[Mapping[str, float]] | None = None,
    rank: tuple[int, float] | None = None,
    probability: float | None = None,
) -> str:
    """A sentence from a file with its labels, and the blank line after it.

    `confidences` are the labels' probabilities, `marginals` those of every label, and `rank` is
    the path's place in an n-best list with its probability. A lone path has its `probability`.
    """
    record, layout = sentence.record, sentence.layout
    assert record is not None and layout is not None, "the sentence must come from a file"
    notes: list[Sequence[str]] = []
    if layout.format == "jsonl":
        more = {"confidences": confidences, "marginals": marginals, "probability": probability}
        more |= dict(zip(("rank", "probability"), rank or (), strict=False))
        return json_lines.write(record, labels, {k: x for k, x in more.items() if x is not None})
    if layout.format == "conllu":
        if confidences is not None:
            notes.append([f"Confidence={p:.6f}" for p in confidences])
        if marginals is not None:
            notes.append([f"Marginals={_escape(_listed(row))}" for row in marginals])
        comment = rank and f"rank = {rank[0]}\n# probability = {rank[1]:.6f}"
        return conllu.write(record, layout.label or 0, labels, notes, comment)
    if confidences is not None:
        labels = [f"{label}/{p:.6f}" for label, p in zip(labels, confidences, strict=True)]
    comment = rank and f"{rank[0]} {rank[1]:.6f}"
    if layout.format == "columns" and probability is not None and labels:  # As crf_test -v1 has it.
        comment = f"{probability:.6f}"
    if layout.format in ("slash", "words") and marginals is None:
        return word_lines.write(record, labels, comment)
    if marginals is not None:
        notes = list(zip(*map(_listed, marginals), strict=True))
    return _WRITERS.get(layout.format, columns.write)(record, labels, notes, comment)


def write_noted(
    sentence: Sentence, labels: Sequence[str], notes: Sequence[Mapping[str, str]]
) -> str:
    """With named notes on each token: as further columns, with _ for none, or in CoNLL-U's MISC."""
    record, layout = sentence.record, sentence.layout
    assert record is not None and layout is not None, "the sentence must come from a file"
    names = list(notes[0]) if notes else []
    if layout.format == "jsonl":
        return json_lines.write(
            record, labels, {x.lower(): [row[x] for row in notes] for x in names}
        )
    if layout.format == "conllu":
        keyed = [[f"{name}={_escape([x[name] or '_'])}" for x in notes] for name in names]
        return conllu.write(record, layout.label or 0, labels, keyed, None)
    cells = [[" ".join(x[name].split()) or "_" for x in notes] for name in names]
    return _WRITERS.get(layout.format, columns.write)(record, labels, cells, None)


def _listed(probabilities: Mapping[str, float]) -> list[str]:
    return [f"{label}/{p:.6f}" for label, p in probabilities.items()]


def _escape(items: list[str]) -> str:
    """One MISC value. A bar would end it, and commas separate its items."""
    return ",".join(
        item.replace("\\", "\\\\").replace("|", "\\p").replace(",", "\\c") for item in items
    )
