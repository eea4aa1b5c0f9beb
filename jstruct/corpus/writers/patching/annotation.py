"""Where each format has its labels, word boundaries and heads.

Each function changes `lines` so that they hold the new examples, or raises `Unpatchable`.
"""

import itertools
import json
import re
from collections.abc import Sequence

from jstruct.corpus.formats import conllu, crfsuite, morphemes, tree_files
from jstruct.corpus.readers.account import Account
from jstruct.corpus.segmented import BOUNDARY, INSIDE, UNKNOWN, Segmented
from jstruct.corpus.sentence import Candidates, Layout, Notation, Record, Sentence
from jstruct.corpus.textfiles import cells as table_cells
from jstruct.corpus.trees import DependencyTree, Heads
from jstruct.corpus.writers.patching import json_labels, json_text
from jstruct.corpus.writers.patching.source import Lines, Unpatchable, with_cell

_OF_LINES = "slash", "pipes", "kytea"
_BUNSETSU_ARC = re.compile(rf"(\*(?: \d+)? ){morphemes.ARC}")


def labels(
    lines: Lines,
    old: Sequence[Sentence],
    new: Sequence[Sentence],
    account: Account,
    notation: Notation,
) -> list[int]:
    """Returns the sentences in which an overlapping span may now be read in another's place."""
    if account.format == "jsonl":
        return _json_labels(lines, old, new, account, notation)
    header = getattr(old[0].record and old[0].record.extra, "header", None)
    for before, after in zip(old, new, strict=True):
        record, layout, rows = (
            before.record,
            before.layout,
            (before.labels or (), after.labels or ()),
        )
        assert record is not None and layout is not None
        for t in (t for t in reversed(range(len(before))) if rows[0][t] != rows[1][t]):
            cell = _cell(rows[1][t], record.fields[layout.label or 0][t], notation)
            number = record.lines[t]
            lines[number] = _with_label(lines[number], record, layout, t, cell, notation, header)
    return []


def boundaries(
    lines: Lines, old: Sequence[Segmented], new: Sequence[Segmented], format: str
) -> None:
    has_ends = format == "columns" and any(line.split()[-1:] in (["E"], ["S"]) for line in lines)
    middle = "M" if has_ends and any(line.split()[-1:] == ["M"] for line in lines) else "I"
    for before, after in zip(old, new, strict=True):
        number = int(before.place.rpartition(":")[2])
        if before.gaps == after.gaps:
            continue
        if format in ("partial", "vaporetto", "words", "kytea"):
            lines[number] = _with_gaps(lines[number], before, after, format in ("words", "kytea"))
        elif format == "columns" and UNKNOWN not in after.gaps:
            pairs = zip(*(_positions(x, has_ends, middle) for x in (before, after)), strict=True)
            for at, (was, now) in enumerate(pairs, number):
                if was != now:
                    lines[at] = re.sub(r"\S+(?=\s*$)", now, lines[at])
        else:
            raise Unpatchable(f"{format} cannot hold the change")


def heads(lines: Lines, old: Sequence[DependencyTree], new: Sequence[DependencyTree]) -> None:
    for before, after in zip(old, new, strict=True):
        source = before.source
        assert source is not None
        firsts = list(itertools.accumulate(map(len, before.units), initial=0))
        was, now = (zip(x.heads, x.candidate_relations(), strict=True) for x in (before, after))
        for unit, (old_arc, (own, relations)) in enumerate(zip(was, now, strict=True)):
            if old_arc == (own, relations):
                continue
            if source.format == "jsonl":
                number = source.lines[0][0]
                lines[number] = _with_json_arc(lines[number], unit, own, relations)
                continue
            number = source.lines[source.token_lines[firsts[unit]]][0]
            if source.format == "conllu":
                for column, labels in ((conllu.HEAD, own), (conllu.DEPREL, relations)):
                    cell = "|".join(map(str, labels)) or conllu.EMPTY
                    lines[number] = with_cell(
                        lines[number], lines[number].split("\t"), column, cell
                    )
                continue
            opening = next((n for n in range(number, 0, -1) if _BUNSETSU_ARC.match(lines[n])), 0)
            cell = tree_files.bunsetsu_arc(own, relations)
            lines[opening] = _BUNSETSU_ARC.sub(rf"\g<1>{cell}", lines[opening], count=1)


def _cell(candidates: Candidates, old: str, notation: Notation) -> str:
    """With numbers, if the file has those in place of names."""
    if old.isdecimal() and old not in notation.names and set(candidates) <= set(notation.names):
        candidates = tuple(str(notation.names.index(label)) for label in candidates)
    return notation.format(candidates)


def _with_label(
    line: str,
    record: Record,
    layout: Layout,
    t: int,
    cell: str,
    notation: Notation,
    header: str | None,
) -> str:
    format, column, row = layout.format, layout.label or 0, [field[t] for field in record.fields]
    if format == "conllu" and layout.key is not None:
        cell = conllu.with_label(row[column], layout.key, cell)
    elif format == "conllu" and not notation.parse(cell):
        cell = conllu.EMPTY
    if format in ("columns", "conllu"):
        return with_cell(line, row, column, cell)
    if format == "csv":
        mark = record.extra.mark
        written = table_cells.split(line.rstrip("\r\n"), mark)
        at = table_cells.split(header, mark).index(record.names[column]) if header else column
        if mark in cell or written[at : at + 1] != [row[column]]:
            raise Unpatchable("a label needs quotes")
        return with_cell(line, written, at, cell)
    if format in _OF_LINES:
        before = [field[u] for u in range(t) for field in record.fields]
        return with_cell(line, [*before, *row], len(before) + column, cell)
    if format == "crfsuite":
        return with_cell(line, [crfsuite.escape(row[column])], 0, crfsuite.escape(cell))
    if format == "mecab" and column == layout.width - 1:
        return with_cell(line, line.rstrip().split("\t"), line.rstrip().count("\t"), cell)
    raise Unpatchable(f"{format} is not changed in place")


def _json_labels(
    lines: Lines,
    old: Sequence[Sentence],
    new: Sequence[Sentence],
    account: Account,
    notation: Notation,
) -> list[int]:
    counts_utf16 = any(
        "count UTF-16" in x for x in (f"count {account.offset_unit}", *account.notices)
    )
    starts = list(itertools.accumulate(map(len, lines), initial=0))
    records, nested, left = [], [], Account(account.source)
    for number, (before, after) in enumerate(zip(old, new, strict=True)):
        assert before.record is not None
        line, data = before.record.extra, before.record.extra.data
        if before.labels != after.labels:
            data, over = json_labels.relabelled(before, after.labels or (), notation, counts_utf16)
            if over.nested:
                nested.append(number)
                left.announce(
                    before.place(number), "a span that overlaps a corrected one stays; check it"
                )
            if over.relations:
                left.announce(
                    before.place(number), "a span is removed, but the relations stay; check them"
                )
        was, now = (json_labels.as_written(line, each) for each in (line.data, data))
        records.append((starts[before.record.lines[0]], was, now))
    lines[:] = [json_text.replaced("".join(lines), records)]
    left.warn()
    return nested


def _with_json_arc(line: str, unit: int, heads: Heads, relations: Candidates) -> str:
    old, new = (json.loads(line.removeprefix("\ufeff")) for _ in range(2))
    if "heads" not in old:
        raise Unpatchable("a tree has only probabilities")
    for key, own in (("heads", heads), ("relations", relations)):
        if new.get(key) is not None:
            new[key][unit] = own[0] if len(own) == 1 else list(own) or None
    return json_text.replaced(line, [(0, old, new)])


def _with_gaps(line: str, before: Segmented, after: Segmented, has_spaces: bool) -> str:
    """The text between two characters is a mark, or in a line of words white space."""
    pieces, reached = [], line.find(before.text[0]) + 1
    pieces.append(line[:reached])
    for character, was, now in zip(before.text[1:], before.gaps, after.gaps, strict=True):
        at = line.find(character, reached + (not has_spaces))
        between = line[reached:at]
        if was != now:
            escape = "\\" * between.endswith("\\")
            if between.removesuffix(escape).strip(" \t" if has_spaces else "|- ?") or (
                has_spaces and now == UNKNOWN
            ):
                raise Unpatchable(
                    "its words have tags" if now != UNKNOWN else "it has no mark for unknown"
                )
            between = ({BOUNDARY: " ", INSIDE: ""}[now] if has_spaces else now) + escape
        pieces += [between, character]
        reached = at + 1
    return "".join([*pieces, line[reached:]])


def _positions(text: Segmented, has_ends: bool, middle: str) -> list[str]:
    """Of each character in its word."""
    around = itertools.pairwise(BOUNDARY + text.units()[1] + BOUNDARY)
    names = {(True, True): "S", (True, False): "B", (False, True): "E", (False, False): middle}
    return [names[a == BOUNDARY, has_ends and b == BOUNDARY] for a, b in around]
