"""Tsutsuji, Matsuyoshi and Sato's dictionary of Japanese functional expressions.

It is read from two conversions that stand in one folder: `ttjcore2seq` has the entries, and
`tsutsuji_dic*.json` their meanings. With `const1.tsv` and `const2.tsv`, each entry also says what
it may follow. The publisher's own XML is not read.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from jstruct.corpus.formats import mecab
from jstruct.corpus.formats.dictionaries.entry import AFTER, Entry
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError

_ENTRIES = "ttjcore2seq"
_ENTRY = re.compile(r"[^:,]+:(?P<name>[^,]+),(?P<id>[0-9]{4}[A-Z][^:]*):(?P<surface>[^,]+)(?:,.*)?")


def recognises(path: Path) -> bool:
    return path.is_dir() or path.name.startswith(_ENTRIES)


def read(path: Path, encoding: str | None = None) -> Iterator[Entry]:
    """From the folder, or from its file of entries. Labels are `F,meaning`."""
    path = _beside(path, f"{_ENTRIES}*") if path.is_dir() else path
    meanings = _beside(path.parent, "tsutsuji_dic*.json*")
    try:
        headwords = dict(json.loads("\n".join(text.lines(meanings, encoding))))
    except (ValueError, TypeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"{meanings}:{line}: this is not the JSON of Tsutsuji") from None
    tests = _connections(path.parent, encoding)
    for number, line in enumerate(text.lines(path, encoding), 1):
        for written in line.strip().partition("\t")[2].split("/") if line.strip() else ():
            match = _ENTRY.fullmatch(written)
            if not match:
                raise InputError(f"{path}:{number}: {written!r} is not class:name,id:surface")
            about = headwords.get(match["id"][:5])
            if not isinstance(about, dict) or "meaning" not in about:
                raise InputError(
                    f"{path}:{number}: {meanings.name} has no meaning for {match['id']}"
                )
            columns = {
                "id": match["id"],
                "headword": about.get("headword", ""),
                "class": match["name"],
            }
            left = [test for code in about.get("left", ()) for test in tests.get(code[:2], ())]
            if left:
                columns[AFTER] = "|".join(dict.fromkeys(left))
            surface = match["surface"].replace(".", "")
            yield Entry(surface, f"F,{about['meaning']}", columns, f"{path}:{number}")


def _beside(folder: Path, pattern: str) -> Path:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise InputError(f"{folder}: a folder with Tsutsuji needs a file named {pattern}")
    return paths[-1]


def _connections(folder: Path, encoding: str | None) -> dict[str, list[str]]:
    """For each code, its tests of a morpheme. The second file has unions of the first's codes."""
    tests: dict[str, list[str]] = {}
    for path in sorted(folder.glob("const[12].tsv*")):
        for line in text.lines(path, encoding):
            code, _, options = line.strip().partition("\t")
            tests[code] = [
                test
                for option in options.split(";")
                for test in ([_test(option)] if "," in option else tests.get(option, []))
            ]
    return tests


def _test(features: str) -> str:
    """A pattern of IPAdic features, with * for anything, as a test of `mecab.columns`."""
    # Without its two readings, a pattern would pass for the JUMAN dictionary's features.
    _, pos, *others, _ = mecab.columns("*", f"{features},*,*")
    terms = [f"{column}={re.escape(x)}" for column, x in enumerate(others, 2) if x != "*"]
    return "<" + " & ".join([f"1={re.escape(pos.strip('*'))}.*", *terms]) + ">"
