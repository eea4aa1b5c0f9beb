"""Questions as a spreadsheet, and the answers that come back in it.

Only a row's id, guess and answer are read back, so it does no harm if a spreadsheet program
changes the text.
"""

import csv
import io
import re
from collections.abc import Iterable

from jstruct.annotation import answers
from jstruct.annotation.answers import NO, SKIP, YES, Answer
from jstruct.annotation.pools import Place, Pool
from jstruct.annotation.questions import Question
from jstruct.corpus.textfiles import text
from jstruct.corpus.textfiles.cells import as_text
from jstruct.errors import InputError
from jstruct.files import FilePath

_HEADER = ("id", "left", "word", "right", "guess", "answer", "entropy")
_ID = re.compile(r"q(\d{1,12})_(\d{1,9})_(\d{1,9})_([0-9a-f]{8})")
_WORDS = {"y": YES, "yes": YES, "n": NO, "no": NO, "s": SKIP, "skip": SKIP}


def write(pool: Pool, questions: Iterable[Question]) -> str:
    """CSV. A cell that would not stay text gets an apostrophe in front."""
    output = io.StringIO()
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_HEADER)
    for place, word, guess, entropy, *_ in questions:
        name = f"q{place.sentence}_{place.start}_{place.stop}_{pool.check(place.sentence)}"
        left, right = pool.context(place)
        cells = map(as_text, (left, word, right, guess))
        writer.writerow([name, *cells, "", round(entropy, 4)])
    return output.getvalue()


def read(pool: Pool, path: FilePath, encoding: str | None = None) -> list[Answer]:
    """The rows that have an answer: y, n or s; or a label or a head; or several, as A|B."""
    rows, given = text.table(path, encoding), []
    header = [cell.lower() for cell in next(rows, (1, []))[1]]
    if not {"id", "answer"} <= set(header):
        raise InputError(
            f"{path}:1: the columns id and answer are missing; keep the sheet's first row"
        )
    for number, cells in rows:
        row = dict(zip(header, cells, strict=False))
        if row.get("answer"):
            try:
                given.append(answers.checked(pool, _answer(pool, row)))
            except InputError as error:
                raise InputError(f"{path}:{number}: {error}") from None
    return given


def _answer(pool: Pool, row: dict[str, str]) -> Answer:
    name = _ID.fullmatch(row["id"])
    if name is None:
        raise InputError(f"{row['id']!r} is not a question's id; leave that column as it was")
    place = Place(*map(int, name.groups()[:3]))
    if place.sentence >= len(pool.units) or pool.check(place.sentence) != name[4]:
        raise InputError("this question is about another text; give the file that it was made from")

    def unquoted(cell: str) -> str:
        return cell if cell in pool.choices else cell.removeprefix("'")

    written = unquoted(row["answer"])
    verdict = None if written in pool.choices else _WORDS.get(written.lower())
    if not pool.has_labels:
        return Answer(place, verdict or written)
    if verdict is not None:
        return Answer(place, verdict, (unquoted(row.get("guess", "")),))
    return Answer(place, YES, pool.notation.parse(written))
