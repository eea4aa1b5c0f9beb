"""The answers given on the page, in a file that only grows: a line of JSON for each."""

import functools
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from jstruct.annotation import answers, edits, journal
from jstruct.annotation.answers import Answer
from jstruct.annotation.edits import Edit, Sample
from jstruct.annotation.journal import Journal
from jstruct.annotation.pools import Place, Pool
from jstruct.errors import InputError, warn
from jstruct.files import FilePath

# A line has the lowest version that can hold it. Version 2 adds edits and types.
_NEWEST_VERSION = 2
_OTHER_TEXT = "this answer is about another text; give the file that it was for"


class Contents(NamedTuple):
    pool: Pool  # With the types that the log names.
    answers: dict[int, Answer | Edit]  # Those that stand, by their line number.


class Log:
    """Answers by their line number. An answer that is taken back gets a further line."""

    def __init__(self, pool: Pool, path: FilePath) -> None:
        self._journal, self._given_types = Journal(path, "annotate"), pool.types
        try:
            self.pool, self.answers = parse(pool, path)
        except InputError:
            self.close()
            raise
        self._journal.resume()

    def add(self, answer: Answer | Edit) -> int:
        """Returns its number, and only when the answer is on the disk."""
        place = answers.checked(self.pool, answer).place
        entry = place._asdict() | {"text": self.pool.text(*place)}
        entry["check"] = self.pool.check(place.sentence)
        if isinstance(answer, Edit):
            said = {name: getattr(answer, name) for name in Edit._fields[1:]}
            number = self._journal.append(
                2, entry | said | {"units": list(self.pool.units[place.sentence])}
            )
        else:
            number = self._journal.append(
                1, entry | {"answer": answer.verdict, "labels": answer.labels}
            )
        self.answers[number] = answer
        return number

    def withdraw(self, number: int) -> Answer | Edit:
        if number not in self.answers:
            raise InputError("there is no such answer to take back")
        self._journal.append(1, {"withdraw": number})
        return self.answers.pop(number)

    def add_type(self, name: str) -> None:
        if alike := [x for x in self.pool.types if x != name and x.lower() == name.lower()]:
            raise InputError(f"there is a type {alike[0]!r} already")
        if (pool := self.pool.with_types([name])) is not self.pool:
            self._journal.append(2, {"type": name})
            self.pool = pool

    @property
    def removable(self) -> list[str]:
        """The types that were added on the page, and that no answer has given to anything."""
        used = set[str]()
        for answer in self.answers.values():
            marked = (
                [x.types for x in answer.spans] if isinstance(answer, Edit) else [answer.labels]
            )
            used.update(*marked)
        unused = [x for x in self.pool.added if x not in self._given_types and x not in used]
        return unused if len(self.pool.types) > 1 else []

    def remove_type(self, name: str) -> None:
        if name not in self.removable:
            raise InputError(f"{name!r} is in use, or was not added on the page")
        self._journal.append(2, {"remove": name})
        self.pool, self.answers = _without_type(self.pool, self.answers, name)

    def close(self) -> None:
        self._journal.close()


def read(pool: Pool, path: FilePath) -> list[Answer | Edit]:
    """The answers that stand."""
    return list(parse(pool, path).answers.values())


def parse(pool: Pool, path: FilePath) -> Contents:
    standing: dict[int, Answer | Edit] = {}
    finder, given_types, found_any = _Finder(pool), pool.types, False
    lost: dict[int, str] = {}  # The text of each answer whose sentence is gone.
    for number, line in journal.lines(path):
        with journal.reading(path, number):
            entry = journal.entry(line, _NEWEST_VERSION)
            if "withdraw" in entry:
                del (lost if entry["withdraw"] in lost else standing)[entry["withdraw"]]
            elif "type" in entry:
                pool = pool.with_types([entry["type"]])
            elif "remove" in entry:
                if entry["remove"] not in given_types:
                    pool, standing = _without_type(pool, standing, entry["remove"])
            elif (place := finder.place(entry)) is None:
                if not finder.has_prose:
                    raise InputError(_OTHER_TEXT)
                lost[number] = entry["text"][:40]
            else:
                answer, found_any = _answer(entry, place), True
                if pool.model is None and isinstance(answer, Answer):
                    pool = pool.with_types(x for x in answer.labels if x not in pool.choices)
                pool = pool.with_types(entry.get("offered", ()))
                standing[number] = answers.checked(pool, answer)
    if lost and not found_any:
        raise InputError(f"{path}:{min(lost)}: {_OTHER_TEXT}")
    if lost:
        message = (
            f"{path}:{min(lost)}: the sentence that had {lost[min(lost)]!r} has changed; "
            f"{len(lost):,} such answer(s) stay in this file, but are not used"
        )
        warn(message)
    return Contents(pool, standing)


class _Finder:
    """Finds an answer's sentence. In prose its number changes with any edit before it."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def place(self, entry: dict[str, Any]) -> Place | None:
        pool, place = self._pool, Place(*(int(entry[name]) for name in Place._fields))
        if place.sentence < len(pool.units) and pool.check(place.sentence) == entry["check"]:
            return place
        moved = [place._replace(sentence=k) for k in self._by_check.get(entry["check"], ())]
        moved = [each for each in moved if pool.text(*each) == entry["text"]]
        return min(moved, key=lambda each: abs(each.sentence - place.sentence), default=None)

    @property
    def has_prose(self) -> bool:
        return bool(self._by_check)

    @functools.cached_property
    def _by_check(self) -> dict[str, list[int]]:
        numbers = defaultdict(list)
        for number, sentence in enumerate(self._pool.sentences):
            if getattr(sentence, "is_prose", False):
                numbers[self._pool.check(number)].append(number)
        return numbers


def _without_type(
    pool: Pool, given: dict[int, Answer | Edit], name: str
) -> tuple[Pool, dict[int, Answer | Edit]]:
    def without(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(each for each in names if each != name)

    return replace(pool, added=without(pool.added)), {
        number: x._replace(offered=without(x.offered)) if isinstance(x, Edit) else x
        for number, x in given.items()
    }


def _answer(entry: dict[str, Any], place: Place) -> Answer | Edit:
    if "answer" in entry:
        return Answer(place, entry["answer"], tuple(entry["labels"]))
    sample = None
    if entry["sample"] is not None:
        unit, weight, guess = entry["sample"]
        sample = Sample(int(unit), float(weight), guess and edits.span(guess))
    spans, outside = map(edits.span, entry["spans"]), map(int, entry["outside"])
    return Edit(place, tuple(spans), tuple(outside), tuple(entry["offered"]), sample)
