"""Findings as a spreadsheet or as JSON lines, and the answers that come back in either."""

import contextlib
import csv
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from jstruct.corpus.formats import word_lines
from jstruct.corpus.readers import recognition
from jstruct.corpus.textfiles import cells, side_files, text
from jstruct.errors import InputError
from jstruct.files import FilePath
from jstruct.supervision.auditing.findings import Finding
from jstruct.supervision.auditing.subject import Changes, Subject

_HEADER = ("id", "file", "line", "left", "text", "right", "given", "proposed", "answer")
_DETAILS = ("probability", "reason", "note")
_ID = re.compile(r"f(\d{1,12})_(\d{1,9})_(\d{1,9})_([0-9a-f]{8})")
_VERDICTS = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
_SKIPS = "s", "skip"


def write(subject: Subject, findings: Iterable[Finding]) -> str:
    """CSV. A cell that would not stay text gets an apostrophe in front."""
    output = io.StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_HEADER + _DETAILS)
    for each in findings:
        left, right = subject.surroundings(*each[:3])
        shown = left, each.text, right, " ".join(each.given), " ".join(each.proposed), ""
        row = _id(subject, each), each.file or "", each.line or "", *shown
        details = round(each.probability, 4), each.reason, each.note
        writer.writerow(cells.as_text(x) if isinstance(x, str) else x for x in (*row, *details))
    return output.getvalue()


def json_lines(subject: Subject, findings: Iterable[Finding]) -> Iterator[str]:
    for each in findings:
        line = each._asdict() | {
            "probability": round(each.probability, 8),
            "id": _id(subject, each),
        }
        yield json.dumps(line, ensure_ascii=False) + "\n"


def read(subject: Subject, path: FilePath) -> list[tuple[Finding, Changes | None]]:
    """Each finding with what its answer changes: nothing for no, and None if it has no answer.

    An answer is y or n; or the right labels, a type, the words or a head; or ? for unknown.
    """
    found = []
    for number, row in _rows(path):
        try:
            finding = _finding(subject, row)
            found.append((finding, _answer(subject, finding, _text(row.get("answer")))))
        except InputError as error:
            raise InputError(f"{path}:{number}: {error}") from None
    return found


def has_answers(path: FilePath) -> bool:
    """Whether the file is there, and is findings of which any has an answer."""
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        return text.is_file(path) and any(_text(row.get("answer")) for _, row in _rows(path))
    return False


def _id(subject: Subject, finding: Finding) -> str:
    return "f{}_{}_{}_{}".format(*finding[:3], subject.check(finding.sentence))


def _rows(path: FilePath) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = list(text.lines(path))
    numbered = cells.filled(lines)
    if not numbered or recognition.is_json([line for _, line in numbered[:1]]):
        for number, line in numbered:
            try:
                yield number, dict(json.loads(line))
            except (ValueError, TypeError, RecursionError):
                raise InputError(f"{path}:{number}: this is not a line of `audit --json`") from None
        return
    for first, line in numbered[: side_files.MAX_TITLES + 1]:  # noqa: B007
        mark = cells.separator([line])
        header = [cell.lower() for cell in cells.trimmed(line, mark)]
        if {"id", "proposed", "answer"} <= set(header):
            break
    else:
        raise InputError(
            f"{path}:1: the columns id, proposed and answer are needed; keep the sheet's first row"
        )
    rows = csv.reader((f"{x}\n" for x in lines[first:]), delimiter=mark, skipinitialspace=True)
    try:
        for row in filter(lambda row: "".join(row).strip(), rows):
            own = (cell.strip(" ").removeprefix("'") for cell in row)
            yield first + rows.line_num, dict(zip(header, own, strict=False))
    except csv.Error as error:
        raise InputError(f"{path}:{first + rows.line_num}: cannot read this row: {error}") from None


def _finding(subject: Subject, row: dict[str, Any]) -> Finding:
    name = _ID.fullmatch(str(row.get("id")))
    if name is None:
        raise InputError(f"{row.get('id')!r} is not a finding's id; leave that column as it was")
    sentence, start, stop = map(int, name.groups()[:3])
    is_same = sentence < len(subject.units) and subject.check(sentence) == name[4]
    if not (is_same and start < stop <= len(subject.units[sentence])):
        raise InputError(
            "this finding is about another text or other labels; give the file that was audited, "
            "with the same --task and the same flags for reading"
        )
    changes = subject.meaning(sentence, start, stop, word_lines.split(_text(row.get("proposed"))))
    given, proposed = (subject.shown(sentence, start, stop, x) for x in ({}, changes))
    try:
        probability = float(_text(row.get("probability")).replace(",", ".") or 1)
    except ValueError:
        raise InputError(f"the probability {row['probability']!r} is not a number") from None
    about = *subject.origin(sentence, start), subject.text(sentence, start, stop)
    details = _text(row.get("reason")), _text(row.get("note"))
    return Finding(sentence, start, stop, *about, given, proposed, probability, *details)


def _answer(subject: Subject, finding: Finding, written: str) -> Changes | None:
    """A label that is spelt like a verdict, such as the tag N, is that label."""
    word = "" if written in subject.choices else written.lower()
    if not written or word in _SKIPS:
        return None
    if word in _VERDICTS:
        return subject.meaning(*finding[:3], finding.proposed) if _VERDICTS[word] else {}
    return subject.meaning(*finding[:3], word_lines.split(written))


def _text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "" if value is None else str(value)
