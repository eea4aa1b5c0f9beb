"""Writing a corpus in another format. Each sentence is read back, so none changes silently."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from jstruct.corpus import spans
from jstruct.corpus.formats import (
    columns,
    conllu,
    crfsuite,
    delimited,
    kytea,
    mecab,
    morphemes,
    tree_files,
    tree_json,
    word_lines,
)
from jstruct.corpus.prose.tokens import PROSE, TOKENISERS
from jstruct.corpus.readers import segmented_reading
from jstruct.corpus.readers.account import Account
from jstruct.corpus.reading import Reader
from jstruct.corpus.segmented import UNKNOWN, Segmented
from jstruct.corpus.sentence import Layout, Record, Sentence, is_soft
from jstruct.corpus.trees import WORDS, DependencyTree
from jstruct.corpus.writers import standoff
from jstruct.errors import InputError

TARGETS = {
    "tag": (
        "columns",
        "conllu",
        "slash",
        "words",
        "jsonl",
        "spans",
        "label-studio",
        "brat",
        "pipes",
        "csv",
        "tsv",
        "crfsuite",
        "mecab",
    ),
    "segment": ("words", "kytea", "partial", "vaporetto", "raw", "conllu"),
    "parse": ("knp", "cabocha", "conllu", "jsonl"),
}
_SUFFIXES = {
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".csv": "csv",
    ".conllu": "conllu",
}
_CONLLU_INPUTS = conllu.FORM, conllu.UPOS, conllu.NAMES.index("lemma"), conllu.FEATS


def sentences(
    corpus: Iterable[Sentence], to: str, reader: Reader, with_text: bool = False
) -> Iterator[str]:
    """Each sentence in the format `to`. `words` drops the labels; `crfsuite` needs attributes.

    JSON lines keep the text of prose and its tokeniser; `with_text`, those of any running text.
    """
    if to == "label-studio":
        yield from standoff.label_studio_tasks(corpus)
        return
    header = ""
    for number, sentence in enumerate(filter(len, corpus)):
        if to != "words" and any(map(is_soft, sentence.labels or ())):
            raise _cannot(sentence.place(number), to, "its labels have probabilities")
        cells = [reader.notation.format(each) for each in sentence.labels or ((),) * len(sentence)]
        if to in ("csv", "tsv") and not number:
            names = ["token", *(f"column{c}" for c in range(1, len(sentence.columns)))]
            header = (
                delimited.row(["sentence_id", *names, "label"], "," if to == "csv" else "\t") + "\n"
            )
            yield header
        if (sentence.attributes is None) == (to == "crfsuite"):
            raise _cannot(sentence.place(number), to, "it has attributes in place of tokens")
        written, layout = _sentence(sentence, cells, to, number, with_text)
        back = _read_back(_labelled, header + written, to, reader, layout)
        if [_content(each, to) for each in back] != [_content(sentence, to)]:
            raise _cannot(sentence.place(number), to, "its columns, spaces or labels would change")
        yield written


def format_of(path: str | None) -> str | None:
    """The format that a file's name asks for."""
    suffix = PurePath((path or "").lower().removesuffix(".gz")).suffix
    return _SUFFIXES.get(suffix)


def segmented(texts: Iterable[Segmented], to: str) -> Iterator[str]:
    """Each text in the format `to`. `raw` drops the boundaries."""
    for number, text in enumerate(each for each in texts if each.text):
        words, place = text.words(), text.place or f"sentence {number}"
        if UNKNOWN in text.gaps and to not in ("partial", "vaporetto", "raw"):
            raise _cannot(place, to, "some of its gaps are not known")
        written = {
            "words": " ".join(words),
            "kytea": " ".join(re.sub(r"([ /&\\])", r"\\\1", word) for word in words),
            "partial": kytea.write_partial(text),
            "vaporetto": "".join(a + b for a, b in zip(text.text, [*text.gaps, ""], strict=True)),
            "raw": text.text,
            "conllu": _conllu({conllu.FORM: words}).removesuffix("\n"),
        }[to] + "\n"
        back = _read_back(segmented_reading.parse, written, to, Account(""))
        if [(x.text, x.gaps if to != "raw" else text.gaps) for x in back] != [
            (text.text, text.gaps)
        ]:
            raise _cannot(place, to, "its white space would change")
        yield written


def trees(corpus: Iterable[DependencyTree], to: str) -> Iterator[str]:
    """Only what a parser reads is carried over, unless the format stays the same."""
    for number, tree in enumerate(filter(len, corpus)):
        if any(map(is_soft, tree.heads)):
            raise _cannot(tree.place(number), to, "its heads have probabilities")
        if any(map(is_soft, tree.relations)):
            raise _cannot(tree.place(number), to, "its relations have probabilities")
        if to != "jsonl" and (tree.kind == WORDS) != (to == "conllu"):
            raise _cannot(tree.place(number), to, f"it has {tree.kind}")
        written = (
            tree_files.write(tree) if tree.source and tree.source.format == to else _tree(tree, to)
        )
        back = _read_back(tree_files.parse, written, to, "")
        if [(x.texts, x.heads) for x in back] != [(tree.texts, tree.heads)]:
            raise _cannot(tree.place(number), to, "its text or its heads would change")
        arcs = zip(tree.heads, tree.relations, back[0].candidate_relations(), strict=False)
        if any(heads and own != read for heads, own, read in arcs):
            raise _cannot(tree.place(number), to, "its relations would change")
        yield written


def _sentence(
    sentence: Sentence, cells: list[str], to: str, number: int, with_text: bool
) -> tuple[str, Layout | None]:
    """The text, and the layout to read it by if that is not the format's usual one."""
    record, rows = Record("", (), sentence.columns), list(zip(*sentence.columns, strict=True))
    if to == "conllu":
        inputs = _CONLLU_INPUTS[: len(sentence.columns)]
        given = dict(zip(inputs, sentence.columns, strict=False))
        pairs = zip(cells, sentence.labels or [()] * len(cells), strict=True)
        cells = [cell if candidates else conllu.EMPTY for cell, candidates in pairs]
        return _conllu(given | {conllu.XPOS: cells}), Layout(
            to, len(conllu.NAMES), inputs, conllu.XPOS
        )
    if to in ("csv", "tsv"):
        lines = (
            delimited.row([str(number + 1), *x, y], "," if to == "csv" else "\t")
            for x, y in zip(rows, cells, strict=True)
        )
        return "\n".join([*lines, ""]), None
    if to == "crfsuite" and sentence.attributes is not None:
        record = Record("", (), (crfsuite.written(sentence.attributes),), weight=sentence.weight)
        return crfsuite.write(record, cells, (), None), None
    if to == "mecab":
        lines = (f"{mecab.line_of(x)}\t{y}" for x, y in zip(rows, cells, strict=True))
        return "\n".join([*lines, "EOS", ""]), None
    if to in ("jsonl", "spans"):
        line: dict[str, Any] = {"tokens": [x[0] if len(x) == 1 else x for x in rows]}
        line = line | {"labels": cells} if to == "jsonl" else _spans(sentence, cells)
        own = sentence.layout or Layout("", 0, (), None)
        is_kept = with_text or sentence.is_prose or own.tokeniser == PROSE
        if is_kept and own.tokeniser in TOKENISERS and len(sentence.columns) == 1:
            line = {"text": standoff.passage(sentence).text} | line | {"tokeniser": own.tokeniser}
        return json.dumps(line, ensure_ascii=False) + "\n", None
    writers = {
        "slash": word_lines.write(record, cells, None),
        "pipes": word_lines.write_pipes(record, len(record.fields), cells, None),
        "words": " ".join(sentence.columns[0]) + "\n",
    }
    return writers.get(to) or columns.write(record, cells, (), None), None


def _spans(sentence: Sentence, cells: list[str]) -> dict[str, Any]:
    """The tokens are listed with their offsets, so that they are cut the same way again."""
    text, offsets, *_ = standoff.passage(sentence)
    tokens: list[dict[str, Any]] = [
        {"text": text[start:end], "start": start, "end": end} for start, end in offsets
    ]
    marks = [
        {"start": tokens[a]["start"], "end": tokens[b - 1]["end"], "label": x}
        for a, b, x in spans.spans(cells)
    ]
    return {"text": text, "tokens": tokens} | (
        {"spans": marks} if any(sentence.labels or ()) else {}
    )


def _content(sentence: Sentence, to: str) -> object:
    """What the format must keep. As spans, labels may change their scheme."""
    if to == "words":
        return tuple(sentence.columns[0])
    labels: Any = sentence.labels or ((),) * len(sentence)
    if sentence.attributes is not None:
        return crfsuite.written(sentence.attributes), sentence.weight, labels
    marked = (len(x) == 1 and (x[0] == spans.OUTSIDE or spans.split(x[0])[1]) for x in labels)
    if to == "spans" and all(marked):
        labels = spans.spans([label for [label] in labels])
    return list(map(tuple, sentence.columns)), labels


def _labelled(
    lines: Iterable[str], to: str, reader: Reader, layout: Layout | None
) -> Iterator[Sentence]:
    format = {"tsv": "csv", "spans": "jsonl"}.get(to, to)
    marks = replace(reader.notation, names=())  # The labels have their names by now.
    plain, account = (
        Reader.with_notation(marks, header=format == "csv"),
        Account("", needs_labels=False),
    )
    records = plain.parse(format, lines, account)
    return plain.arranged(records, account, trained=layout, labelled=to != "words")


def _read_back(parse: Callable[..., Iterable[Any]], written: str, *arguments: Any) -> list[Any]:
    try:
        return list(parse(re.split("\r\n|[\r\n]", written.removesuffix("\n")), *arguments))
    except InputError:
        return []


def _tree(tree: DependencyTree, to: str) -> str:
    if to == "jsonl":
        return tree_json.write(tree)
    if to == "conllu":
        words = zip(*(unit[0] for unit in tree.units), strict=True)
        arcs: dict[int, Sequence[str]] = {
            column: ["|".join(map(str, each)) or conllu.EMPTY for each in labels]
            for column, labels in (
                (conllu.HEAD, tree.heads),
                (conllu.DEPREL, tree.candidate_relations()),
            )
        }
        return _conllu({**dict(zip(tree_files.WORD_COLUMNS, words, strict=False)), **arcs})
    lines, types = [], tree.candidate_relations()
    for i, unit in enumerate(tree.units):
        arc = tree_files.bunsetsu_arc(tree.heads[i], types[i], bool(tree.relations))
        lines += [f"* {arc}", f"+ {arc}"] if to == "knp" else [f"* {i} {arc} 0/0 0.000000"]
        lines += map(morphemes.knp_line if to == "knp" else mecab.line_of, unit)
    return "\n".join([*lines, "EOS", ""])


def _conllu(given: dict[int, Sequence[str]]) -> str:
    size = len(given[conllu.FORM])
    fields = [given.get(column, [conllu.EMPTY] * size) for column in range(1, len(conllu.NAMES))]
    return "\n".join(
        [*map("\t".join, zip(map(str, range(1, size + 1)), *fields, strict=True)), "", ""]
    )


def _cannot(place: str, to: str, cause: str) -> InputError:
    return InputError(
        f"{place}: {to} cannot hold this sentence: {cause}; choose another --to, or fewer --columns"
    )
