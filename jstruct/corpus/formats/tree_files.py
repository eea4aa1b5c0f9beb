"""Dependency trees in KNP, CaboCha, CoNLL-U and JSON lines; and MeCab's ungrouped morphemes."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from jstruct.corpus.formats import columns, conllu, mecab, morphemes, plain_text, tree_json
from jstruct.corpus.prose import tokens
from jstruct.corpus.prose.sentences import unwrapped
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.textfiles import text
from jstruct.corpus.trees import (
    BUNSETSU,
    MORPHEMES,
    WORDS,
    DependencyTree,
    Head,
    Heads,
    Relation,
    Source,
    Token,
    from_lists,
)
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath

FORMATS = ("knp", "cabocha", "mecab", "conllu", "jsonl", "raw", "text")
# A path, several `Path`s, or sentences: each a `DependencyTree`, or a list of words or bunsetsu.
Trees = FilePath | Iterable[Any]

_HEAD, _RELATION, _GRAPH = conllu.HEAD, conllu.DEPREL, conllu.DEPS
WORD_COLUMNS = conllu.FORM, conllu.UPOS, conllu.XPOS, conllu.FEATS, conllu.LEMMA
# The line that opens a bunsetsu. CaboCha and the Kyoto corpus number it, and KNP does not.
_OPENING = re.compile(
    r"\*(?: (?P<id>\d+))?"
    r"(?: (?P<heads>(?:-?\d{1,9}|\?)(?:\|\d{1,9})*)(?P<type>[A-Z]+(?:\|[A-Z]+)*|\?))?"
    r"(?P<rest>(?: .*|<.*)?)"
)
_PLAIN_TYPE = "D"  # That of an ordinary dependency, which also stands beside an open head.
# What an earlier prediction may have left, which is not true of a new one.
_CONFIDENCES = "HeadConfidence=", "RelationConfidence="
_RANKED = re.compile(r"# (?:rank|probability) = [\d.]+")
_EMPTY_NODE = re.compile(r"\d+\.\d+\t")
_PROBABILITY = re.compile(r" ?<(?:relation_)?probability:[^>]*>")


def read(
    path: FilePath,
    format: str | None = None,
    encoding: str | None = None,
    on_encoding: text.OnEncoding = lambda _: None,
    units: str = WORDS,
) -> Iterator[DependencyTree]:
    """A file's sentences, empty ones too. Prose is cut into words, or analysed for bunsetsu."""
    if format is not None and format not in FORMATS:
        raise InputError(unknown_name("format of trees", format, FORMATS))
    if format == "text" or (format is None and plain_text.is_folder(path)):
        yield from _read_prose(path, encoding, units)
        return
    lines, name = text.lines(path, encoding, on_encoding), text.name(path)
    if format is None:
        sample: list[str] = []
        while not format and (line := next(lines, None)) is not None:
            sample.append(line)
            format = recognise(line, f"{name}:{len(sample)}")
        lines = itertools.chain(sample, lines)
    yield from parse(lines, format or "cabocha", name)


def parse(lines: Iterable[str], format: str, name: str) -> Iterator[DependencyTree]:
    if format == "jsonl":
        yield from tree_json.read(lines, name)
    elif format == "conllu":
        yield from _read_conllu(lines, name)
    elif format == "raw":
        for number, line in enumerate(lines, 1):
            yield _bunsetsu([(number, x) for x in mecab.analyse(line)[:-1]], "cabocha", name)
    else:
        format = "knp" if format == "knp" else "cabocha"
        yield from (_bunsetsu(block, format, name) for block in morphemes.sentences(lines))


def read_trees(
    data: Trees,
    heads: Iterable[Iterable[Head] | None] | None = None,
    *,
    format: str | None = None,
    encoding: str | None = None,
    relations: Iterable[Iterable[Relation] | None] | None = None,
) -> list[DependencyTree]:
    """The sentences of files or lists. `heads` has a list for each sentence that is a list.

    So has `relations`. A tree that is given new heads loses its own relations.
    """
    trees = list(each(data, heads, format, encoding))
    if relations is None:
        return trees
    if len(rows := list(relations)) != len(trees):
        raise InputError(f"there are {len(trees)} sentences but {len(rows)} lists of relations")
    return [
        replace(tree, relations=from_lists(tree.units, None, number, row).relations)
        for number, (tree, row) in enumerate(zip(trees, rows, strict=True))
    ]


def each(
    data: Trees, heads: Iterable[Any] | None, format: str | None, encoding: str | None
) -> Iterator[DependencyTree]:
    """As `read_trees`, one at a time."""
    items: Iterable[Any] = [data] if isinstance(data, str | os.PathLike) else data
    rows: Iterable[Any] = itertools.repeat(None)
    if heads is not None:
        items, rows = list(items), list(heads)
        if len(rows) != len(items):
            raise InputError(f"there are {len(items)} sentences but {len(rows)} lists of heads")
    for number, (item, row) in enumerate(zip(items, rows, strict=False)):
        if item is data or isinstance(item, os.PathLike):
            yield from read(item, format, encoding)  # type: ignore[arg-type]
        elif isinstance(item, DependencyTree) and row is None:
            yield item
        else:
            given = from_lists(getattr(item, "units", item), row, number)
            is_tree = isinstance(item, DependencyTree)
            yield replace(item, heads=given.heads, relations=()) if is_tree else given


def write(tree: DependencyTree, confidence: bool = False) -> str:
    """The sentence as its file had it, with this tree. An open head is -1, or `_`.

    Unless a parser has chosen its relations, the file's stay wherever the head is the same.
    """
    source, confidences = tree.source, []
    if source is None or source.format == "jsonl":
        return tree_json.write(tree)
    if confidence and tree.probabilities is not None:
        pairs = zip(tree.probabilities, tree.known_heads(), strict=True)
        columns = [[row[head] if head >= 0 else row.max() for row, head in pairs]]
        if tree.labelled_arcs is not None:
            columns.append(tree.relation_confidences())
        confidences = [[f"{p:.6f}" for p in row] for row in zip(*columns, strict=True)]
    return (_write_conllu if source.format == "conllu" else _write_bunsetsu)(
        tree, source, confidences
    )


def bunsetsu_arc(heads: Heads, types: Candidates, is_typed: bool = True) -> str:
    """As annotation has it: `2D`, `2|3D|P`, or `?` for either. Beside an open head, D is none."""
    unknown = "?" if heads and is_typed else _PLAIN_TYPE
    return ("|".join(str(head - 1) for head in heads) or "?") + ("|".join(types) or unknown)


def recognise(line: str, place: str) -> str | None:
    """The format that this line shows, or None if it could belong to several."""
    if line.lstrip().startswith("{"):
        return "jsonl"
    if conllu.recognises(line):
        return "conllu"
    if morphemes.recognises_knp(line):
        return "knp"
    if mecab.recognises(line) or mecab.recognises_tabbed(line):
        return "cabocha"
    if line.strip() in ("", morphemes.END) or line[0] in "#*+":
        return None
    raise InputError(
        f"{place}: this is not KNP, CaboCha, MeCab, CoNLL-U or JSON lines; for raw Japanese, "
        "add --format=raw, and for prose --format=text"
    )


def _read_prose(path: FilePath, encoding: str | None, units: str) -> Iterator[DependencyTree]:
    account = Account(text.name(path), needs_labels=False)
    for source, piece in plain_text.pieces(path, encoding, account):
        content = unwrapped(piece.text)
        if units != WORDS:
            analysed = [(piece.line, line) for line in mecab.analyse(content)[:-1]]
            yield _bunsetsu(analysed, "cabocha", source)
            continue
        lines, offsets = [f"# text = {content}"], tokens.offsets(piece.text)
        for number, (start, end) in enumerate(offsets, 1):
            is_joined = number < len(offsets) and offsets[number][0] == end
            place = f"TokenRange={piece.start + start}:{piece.start + end}"
            cells = str(number), piece.text[start:end], *[conllu.EMPTY] * 7
            lines.append("\t".join([*cells, f"SpaceAfter=No|{place}" if is_joined else place]))
        yield from _read_conllu(lines, source)
    account.warn()


def _bunsetsu(block: Sequence[tuple[int, str]], format: str, name: str) -> DependencyTree:
    morpheme: Callable[[str, str], Token | None] = (
        morphemes.knp_morpheme if format == "knp" else mecab.morpheme
    )
    units: list[list[Token]] = []
    cells, types, token_lines, opened = [], [], [], False
    for at, (number, line) in enumerate(block):
        if token := morpheme(line, f"{name}:{number}"):
            if not opened:  # Without * lines, each morpheme is a unit.
                units.append([])
            units[-1].append(token)
            token_lines.append(at)
        elif opening := _OPENING.fullmatch(line):
            if units and not (opened and units[-1]):
                cause = (
                    "the bunsetsu before this is empty" if opened else "morphemes come before this"
                )
                raise InputError(f"{name}:{number}: {cause}; put a * line before each bunsetsu")
            units.append([])
            cells.append(opening["heads"] or "?")
            types.append(opening["type"] or "?")
            opened = True
    if not all(units):
        raise InputError(f"{name}:{block[-1][0]}: the last bunsetsu has no morphemes")
    # -1 is the root, which only the last can have. Elsewhere it is how CaboCha leaves a head open.
    heads = [
        () if cell == "-1" and i < len(cells) else _heads(cell, 1)
        for i, cell in enumerate(cells, 1)
    ]
    kind, source = (
        BUNSETSU if opened or not units else MORPHEMES,
        Source(format, name, block, token_lines),
    )
    relations = tuple(
        _relations(cell) if own or cell != _PLAIN_TYPE else ()
        for own, cell in zip(heads, types, strict=True)
    )
    given = tuple(heads) or ((),) * len(units)
    return DependencyTree(tuple(map(tuple, units)), given, kind, None, source, relations=relations)


def _heads(cell: str, offset: int) -> Heads:
    return () if cell[0] in "?_" else tuple(sorted({int(x) + offset for x in cell.split("|")}))


@functools.lru_cache(maxsize=1024)
def _relations(cell: str) -> Candidates:
    return tuple(sorted(set(cell.split("|")) - {"", "?", conllu.EMPTY}))


def _read_conllu(lines: Iterable[str], name: str) -> Iterator[DependencyTree]:
    ours, theirs = itertools.tee(lines)
    records = conllu.read(theirs, Account(name), Request())
    for (first, block), record in zip(columns.blocks(ours), records, strict=True):
        for number, cell in zip(record.lines, record.fields[_HEAD], strict=True):
            if not re.fullmatch(r"[_?]|\d{1,9}(?:\|\d{1,9})*", cell):
                raise InputError(f"{name}:{number}: a head is a number, or _ if it is not known")
        rows = zip(*(record.fields[column] for column in WORD_COLUMNS), strict=True)
        source = Source(
            "conllu", name, list(enumerate(block, first)), [n - first for n in record.lines]
        )
        heads = tuple(_heads(cell, 0) for cell in record.fields[_HEAD])
        units = tuple(((*row, "*"),) for row in rows)
        relations = tuple(map(_relations, record.fields[_RELATION]))
        yield DependencyTree(units, heads, WORDS, None, source, relations=relations)


def _write_conllu(tree: DependencyTree, source: Source, confidences: list[list[str]]) -> str:
    if len(tree) != len(source.token_lines):
        raise InputError(
            f"{tree.place(0)}: words were merged here, which CoNLL-U cannot say; add --json"
        )
    lines = [line for _, line in source.lines]
    keeps_graph = any(map(_EMPTY_NODE.match, lines))  # They are valid only with it.
    for i, (at, head) in enumerate(zip(source.token_lines, tree.known_heads(), strict=True)):
        cells = lines[at].rstrip(" \t").split("\t")
        old = _heads(cells[_HEAD], 0)
        if tree.has_new_relations:
            cells[_RELATION] = "|".join(tree.relations[i]) or conllu.EMPTY
            cells[_GRAPH] = cells[_GRAPH] if keeps_graph else conllu.EMPTY
            notes = (x for x in cells[conllu.MISC].split("|") if not x.startswith(_CONFIDENCES))
            cells[conllu.MISC] = "|".join(notes) or conllu.EMPTY
        elif old and head not in old and old != tree.heads[i]:  # They describe another tree.
            cells[_RELATION] = cells[_GRAPH] = conllu.EMPTY
        cells[_HEAD] = conllu.EMPTY if head < 0 else str(head)
        if confidences:
            added = list(map("".join, zip(_CONFIDENCES, confidences[i], strict=False)))
            cells[conllu.MISC] = conllu.with_notes(cells[conllu.MISC], added)
        lines[at] = "\t".join(cells)
    if tree.has_new_relations:
        lines = [line for line in lines if not _RANKED.fullmatch(line)]
    return "\n".join([*lines, "", ""])


def _write_bunsetsu(tree: DependencyTree, source: Source, confidences: list[list[str]]) -> str:
    """Each * line is written anew, or added, or dropped if its bunsetsu has joined the last."""
    lines, tokens = [line for _, line in source.lines], set(source.token_lines)
    openings: dict[int, tuple[int, re.Match[str]]] = {}  # By the line of their first morpheme.
    waiting = None
    for at, line in enumerate(lines):
        if at in tokens and waiting:
            openings[at], waiting = waiting, None
        elif at not in tokens and (match := _OPENING.fullmatch(line)):
            waiting, lines[at] = (at, match), ""
    firsts = itertools.accumulate(map(len, tree.units), initial=0)
    for i, (head, first) in enumerate(zip(tree.known_heads(), firsts, strict=False)):
        at, old = openings.get(source.token_lines[first], (source.token_lines[first], None))
        is_knp, rest = source.format == "knp", (old and old["rest"]) or ""
        if is_knp:
            rest = _PROBABILITY.sub("", rest)
            if confidences:
                notes = zip(("probability", "relation_probability"), confidences[i], strict=False)
                rest = (rest or " ") + "".join(f"<{name}:{p}>" for name, p in notes)
        elif confidences or not old:
            score = confidences[i][0] if confidences else "0.000000"
            rest = f" {[*rest.split(), '0/0'][0]} {score}"
        number = f" {i}" if not is_knp or (old and old["id"]) else ""
        kind = (old and old["type"]) or _PLAIN_TYPE
        if tree.has_new_relations:  # Other tools could not read a mark for an open one.
            kind = "|".join(tree.relations[i]) or _PLAIN_TYPE
        elif old and head > 0 and head not in (_heads(old["heads"] or "?", 1) or [head]):
            kind = _PLAIN_TYPE  # The type of the input's arc says nothing of another.
        opening = f"*{number} {max(head, 0) - 1}{kind}{rest}"
        lines[at] = opening if old else f"{opening}\n{lines[at]}"
    return "\n".join([*filter(None, lines), morphemes.END, ""])
