"""The state behind the page when it shows an audit's findings: answers in, corrections out."""

import itertools
import threading
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jstruct.annotation import edits, journal
from jstruct.annotation.answers import VERDICTS, YES, Answer
from jstruct.annotation.edits import Edit
from jstruct.annotation.journal import Journal
from jstruct.annotation.pools import Place
from jstruct.errors import InputError, unknown_name
from jstruct.files import FilePath
from jstruct.supervision.auditing.findings import Finding
from jstruct.supervision.auditing.subject import Changes, Subject

_VERSION = 1
_SHOWN, _RECENT = 8, 4


class _Verdict(NamedTuple):
    place: Place
    changes: Changes  # Empty if the corpus is right.


class Review:
    """It has the methods of `Session` that the server calls, and they too may come from threads."""

    def __init__(self, subject: Subject, findings: Sequence[Finding], output: FilePath) -> None:
        self._subject, self._output, self._lock = subject, output, threading.RLock()
        self._findings = {Place(*each[:3]): each for each in findings}
        self._journal, self._is_over = Journal(f"{output}{journal.SUFFIX}", "audit"), False
        self._verdicts: dict[int, _Verdict] = {}  # By their line, in the order of their giving.
        try:
            for number, line in journal.lines(self._journal.path):
                with journal.reading(self._journal.path, number):
                    self._restore(number, journal.entry(line, _VERSION))
        except InputError:
            self._journal.close()
            raise
        self._journal.resume()

    def corrections(self, sentence: int | None = None) -> dict[int, Changes]:
        """Of one sentence or of all. A later answer overrules an earlier one."""
        changes: dict[int, Changes] = defaultdict(dict)
        for place, own in self._verdicts.values():
            if sentence in (None, place.sentence):
                changes[place.sentence] |= own
        return changes

    def answer(self, answer: Answer | Edit) -> None:
        with self._lock:
            place = answer.place
            if self._is_over:
                raise InputError("not saved: the server is ending; start it again")
            if place not in self._findings and place not in self._answered():
                raise InputError("the answer is about no finding; load the page again")
            verdict = _Verdict(place, self._changes(answer))
            if list(self._verdicts.values())[-1:] != [verdict]:  # A request may be sent again.
                entry = place._asdict() | {"text": self._subject.text(*place)}
                entry |= {"check": self._subject.check(place.sentence), "changes": verdict.changes}
                self._verdicts[self._journal.append(_VERSION, entry)] = verdict

    def withdraw(self, number: int) -> None:
        with self._lock:
            self.earlier(number)
            self._journal.append(_VERSION, {"withdraw": number})
            del self._verdicts[number]

    def add_type(self, name: str) -> None:
        raise InputError("an audit has only the corpus's own types")

    remove_type = add_type

    def earlier(self, number: int) -> dict[str, Any]:
        with self._lock:
            if number not in self._verdicts:
                raise InputError("there is no such answer")
            place, changes = self._verdicts[number]
            around = [None, *self._verdicts, None]
            at = around.index(number)
            return self._item(place, {}) | {
                "number": number,
                "before": around[at - 1],
                "after": around[at + 1],
                "verdict": "changed to" if changes else "kept",
                "labels": [" ".join(self._subject.shown(*place, changes))],
            }

    def view(self) -> dict[str, Any]:
        """All that the page shows."""
        with self._lock:
            subject, answered = self._subject, self._answered()
            waiting = (x for place, x in self._findings.items() if place not in answered)
            has_editor = subject.spans(()) is not None
            changed = Counter(bool(changes) for _, changes in self._verdicts.values())
            return {
                "is_review": True,
                "choices": subject.choices,
                "types": [{"name": x, "count": ""} for x in subject.choices if has_editor],
                "removable": [],
                "has_editor": has_editor,
                "prefers_editor": has_editor,
                "spaced": bool(subject.joiner),
                "budget": len(answered | self._findings.keys()),
                "answered": len(answered),
                "changed": changed[True],
                "questions": list(map(self._question, itertools.islice(waiting, _SHOWN))),
                "recent": list(map(self.earlier, list(self._verdicts)[-_RECENT:])),
                "conflicts": [],
                "files": [str(self._output)],
                "problem": "",
            }

    def stop(self) -> None:
        with self._lock:
            self._is_over = True
            self._journal.close()

    def _answered(self) -> set[Place]:
        return {place for place, _ in self._verdicts.values()}

    def _labels(self, sentence: int) -> Sequence[Any]:
        return self._subject.labelled(sentence, self.corrections(sentence)[sentence])

    def _changes(self, answer: Answer | Edit) -> Changes:
        """No, or a skip, keeps the labels that are there."""
        subject, place = self._subject, answer.place
        labels = self._labels(place.sentence)
        if isinstance(answer, Edit):
            edits.check_edges(answer, len(subject.units[place.sentence]))
            changes = subject.marked(labels, answer.spans, answer.outside)
        elif answer.verdict not in VERDICTS:
            raise InputError(unknown_name("answer", answer.verdict, VERDICTS))
        elif answer.verdict != YES:
            changes = {}
        else:
            changes = subject.meaning(*place, subject.notation.format(answer.labels).split(" "))
        return {t: new for t, new in changes.items() if new != labels[t]}

    def _question(self, finding: Finding) -> dict[str, Any]:
        place, proposed = Place(*finding[:3]), self._subject.meaning(*finding[:3], finding.proposed)
        given, guess = " ".join(finding.given), " ".join(finding.proposed)
        about = f"{finding.reason}, {finding.probability:.0%}" + (
            f": {finding.note}" if finding.note else ""
        )
        note = (
            f"{self._subject.place(*place[:2])} has {given}, and the proposal is {guess} ({about})"
        )
        return self._item(place, proposed) | {"guess": guess, "given": given, "note": note}

    def _item(self, place: Place, proposed: Changes) -> dict[str, Any]:
        subject, (sentence, start, stop) = self._subject, place
        left, right = subject.surroundings(*place)
        item = {"place": place, "left": left, "word": subject.text(*place), "right": right}
        labels = [proposed.get(t, own) for t, own in enumerate(self._labels(sentence))]
        if (spans := subject.spans(labels)) is None:
            return item
        units = list(subject.units[sentence])
        return item | {
            "tokens": units,
            "gaps": ["", *[subject.joiner] * (len(units) - 1), ""],
            "marked": list(range(start, stop)),
            "spans": [
                {"start": a, "stop": b, "types": [kind] if kind else [], "known": False}
                for a, b, kind in spans
            ],
        }

    def _restore(self, number: int, entry: dict[str, Any]) -> None:
        if "withdraw" in entry:
            del self._verdicts[entry["withdraw"]]
            return
        place = Place(*(int(entry[name]) for name in Place._fields))
        subject = self._subject
        if place.sentence >= len(subject.units) or subject.check(place.sentence) != entry["check"]:
            raise InputError(
                "this answer is about another text or other labels; give the file that it was for, "
                "or name a new --output"
            )
        changes = {int(t): tuple(labels) for t, labels in entry["changes"].items()}
        self._verdicts[number] = _Verdict(place, changes)
