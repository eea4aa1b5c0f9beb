"""The header of a table: finding it under any title, and telling what each name means."""

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.textfiles.cells import MARKS, split

GUESSED = "this line is read as a header; if it is a token, give --noheader"  # See `is_odd_row`.
_MAX_TITLE_LINES = 10


class Role(enum.Enum):
    """What a column holds. A heading has the first role whose regular expression matches it."""

    SENTENCE = r"(?:sentence|sent|snt)[ _-]?(?:#|id|idx|index|no\.?|nr|num|number)?|sid"
    DOCUMENT = r"(?:doc|document)[ _-]?(?:id|idx|index|no)"
    COUNTER = r"(?:token|word)[ _-]?(?:id|idx|index|no)|id|index|"
    WORD = r"(?:word|token|form|surface)s?"
    LABEL = r"(?:label|tag|gold|ner(?:[ _-]?tag)?)s?"
    PREDICTION = r"pred(?:icted|iction)?s?(?:[ _-]?(?:tag|label)s?)?"
    INPUT = (
        r"(?:word|token|form|text|surface|lemma|[ux]?pos|chunk|ner?|iob|bio|entity|gold|predicted"
        r"|label|tag|class|feature|column|col)s?[ _-]?(?:tags?|labels?|\d+)?"
    )
    NOTE = (
        r"(?:.*[ _-])?(?:note|remark|comment|memo|annotator|reviewer|reviewed|checked|timestamp)s?"
        r"(?:[ _-].*|\d+)?|(?:created|updated|annotated|labell?ed)[ _-](?:by|at)|unnamed: \d+"
        r"|file(?:[ _-]?name)?|confidence|probability|備考|メモ|コメント|备注"
    )
    UNKNOWN = r"(?s:.*)"


class Header(NamedTuple):
    position: int  # Among the lines, from 0.
    mark: str
    names: list[str]


def role(name: str) -> Role:
    return next(each for each in Role if re.fullmatch(each.value, name, re.IGNORECASE))


def is_plain(names: Sequence[str]) -> bool:
    """Whether the names are all those of data, such as `word pos label`."""
    matches = (re.fullmatch(Role.INPUT.value, name.strip('"'), re.IGNORECASE) for name in names)
    return len(names) > 1 and all(matches)


def find(sample: Sequence[str]) -> Header | None:
    """The header of a file that begins with these lines, if its names give it away."""
    filled = [i for i, line in enumerate(sample) if line.strip(MARKS)]
    candidates = [i for i in filled if not is_comment(sample[i])]
    for position in candidates[: _MAX_TITLE_LINES + 1]:
        for mark in MARKS:
            names = _filled_cells(sample[position], mark)
            if not _are_names(names, mark):
                continue
            above = [sample[i] for i in filled if i < position]
            rows = [_filled_cells(sample[i], mark) for i in candidates if i > position]
            if not _is_token(names, rows) and _are_titles(above, names, rows, mark):
                return Header(position, mark, names)
    return None


def is_lone(line: str, file: str) -> bool:
    """Whether it is the header of a sheet that has only words. In another file it is a token."""
    is_sheet = file.lower().removesuffix(".gz").endswith(".csv")
    return is_sheet and [role(name) for name in split(line, ",")] == [Role.WORD]


def is_odd_row(cells: Sequence[str], below: Sequence[Sequence[str]], unknown: str) -> bool:
    """Whether a first row of unknown names is a header, since it alone has no span label."""
    labels, name = {row[-1] for row in below}, cells[-1]
    return (
        len(cells) > 1
        and len(below) > 3
        and spans.OUTSIDE in labels
        and len(labels) > 1
        and all(map(spans.is_span_label, labels))
        and bool(re.fullmatch(r"[^\W\d_][\w ]{2,}", name))
        and name != unknown
        and not name.isupper()
        and not spans.is_span_label(name.upper())
    )


def is_comment(line: str) -> bool:
    """Whether a line above the header is a comment, rather than a header that begins with `#`."""
    return line.startswith("#") and line[1:2] not in tuple("\t;,|")


def data_columns(names: Sequence[str], in_order: bool) -> list[int]:
    """The columns that hold input or the label, with the label last.

    A column file has them `in_order`, unless another than the last is named `label`. In a table
    the word comes first, and a column of unknown meaning counts only if it is before the label.
    """
    roles, columns = list(map(role, names)), range(len(names))
    labels = [i for i in columns if roles[i] is Role.LABEL]
    if in_order:
        labels = [i for i in labels if names[i].lower() in ("label", "labels")]
        if not labels or labels[-1] == columns[-1]:
            return list(columns)
        return [i for i in columns if i != labels[-1] and roles[i] is not Role.NOTE] + labels[-1:]
    if labels:
        others = (i for i in columns if i < labels[-1] and roles[i] is Role.UNKNOWN)
    else:
        others = (i for i in columns if roles[i] in (Role.UNKNOWN, Role.PREDICTION))
    kept = {*others, *(i for i in columns if roles[i] in (Role.WORD, Role.LABEL, Role.INPUT))}
    words = [i for i in kept if roles[i] is Role.WORD] or [
        i for i in kept if names[i].lower() == "text"
    ]
    return sorted(kept, key=lambda i: (i in labels[-1:], i not in words, i))


def _filled_cells(line: str, mark: str) -> list[str]:
    return split(line.rstrip(f" \t{mark}"), mark)


def _has_word(names: Sequence[str]) -> bool:
    return any(role(name) is Role.WORD or name.lower() == "text" for name in names)


def _are_names(names: Sequence[str], mark: str) -> bool:
    """One name is not enough: `word` can be a token. Nor is `word ID`, a token and its tag."""
    if len(names) < 2 or any(len(name) > 60 for name in names):
        return False
    if is_plain(names):
        return True
    roles, has_word = set(map(role, names)), _has_word(names)
    if mark == " " and Role.UNKNOWN in roles:  # A line of prose may have any two of the names.
        return False
    if Role.SENTENCE in roles and (has_word or mark in ";," or (mark == "\t" and len(names) > 2)):
        return True
    is_tagged = names[-1].isupper() and not names[0].isupper()
    is_known = Role.UNKNOWN not in roles and not is_tagged
    return has_word and (Role.LABEL in roles or is_known)


def _is_token(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the one known name is the English word `sent` or `sentence`, over no ids."""
    known = [i for i, name in enumerate(names) if role(name) is not Role.UNKNOWN]
    if len(known) != 1 or not names[known[0]].isalpha() or not rows:
        return False
    ids = ["".join(row[known[0] : known[0] + 1]) for row in rows[:2]]
    return ids[0] != ids[-1] and all(cell.isalpha() for cell in ids)


def _are_titles(
    above: Sequence[str], names: Sequence[str], rows: Sequence[Sequence[str]], mark: str
) -> bool:
    """Whether the lines above a supposed header are unlike the rows under it."""
    titles = [_filled_cells(line, mark) for line in above if mark != " " or not is_comment(line)]
    alike = [cells for cells in titles if len(cells) == len(names)]
    if not alike and all(map(is_comment, above)):
        return True
    roles = set(map(role, names))
    if not rows or not _has_word(names) or not roles & {Role.LABEL, Role.SENTENCE, Role.INPUT}:
        return False
    last_cells = {row[-1] for row in rows if row}
    return not alike or (Role.LABEL in roles and all(x[-1] not in last_cells for x in alike))
