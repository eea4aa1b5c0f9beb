"""The answers that stand, and all that follows from them, kept up to date sentence by sentence."""

from collections import Counter, defaultdict
from pathlib import Path

from jstruct import files
from jstruct.annotation import answers, journal, log, quality
from jstruct.annotation.answers import Answer
from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Annotation, Marked, Place, Pool
from jstruct.corpus.writers import conversion
from jstruct.errors import warn


class Ledger:
    """The log on the disk is the truth. The corpus in `output` is written from it."""

    def __init__(self, pool: Pool, output: files.FilePath) -> None:
        self._output, self._log = output, log.Log(pool, f"{output}{journal.SUFFIX}")
        is_json = conversion.format_of(str(output)) == "jsonl" and "jsonl" in pool.formats
        self._format = "jsonl" if is_json else None
        self.annotation: Annotation = {}
        self.spans: dict[int, list[Marked]] = {}  # Those that the annotation settles.
        self.conflicts: dict[int, list[list[Answer]]] = {}
        self._written: dict[int, str] = {}
        self._numbers: dict[int, list[int]] = defaultdict(list)  # Of each sentence's answers.
        for number, answer in self.answers.items():
            self._numbers[answer.place.sentence].append(number)
        try:
            self._update_all()
            self._warn_if_shorter()
        except BaseException:
            self.close()
            raise

    @property
    def pool(self) -> Pool:
        """With the types that have been added."""
        return self._log.pool

    @property
    def answers(self) -> dict[int, Answer | Edit]:
        return self._log.answers

    @property
    def places(self) -> frozenset[Place]:
        return frozenset(answer.place for answer in self.answers.values())

    def add(self, answer: Answer | Edit) -> None:
        """A request that is sent again does not count twice."""
        for number in reversed(self._numbers.get(answer.place.sentence, ())):
            if self.answers[number] == answer:
                return
            if isinstance(answer, Edit) or isinstance(self.answers[number], Edit):
                break  # It may be meant to overrule that one.
        number = self._log.add(answer)
        self._numbers[answer.place.sentence].append(number)
        self._update(answer.place.sentence)

    def withdraw(self, number: int) -> None:
        sentence = self._log.withdraw(number).place.sentence
        self._numbers[sentence].remove(number)
        self._update(sentence)

    def add_type(self, name: str) -> None:
        self._log.add_type(name)
        self._update_all()

    @property
    def removable_types(self) -> list[str]:
        return self._log.removable

    def remove_type(self, name: str) -> None:
        self._log.remove_type(name)
        self._update_all()

    def write(self) -> None:
        with files.replacing(self._output) as stream:
            corpus = "".join(map(self._written.__getitem__, sorted(self._written)))
            stream.write(corpus.encode("utf-8", "backslashreplace"))

    def per_type(self) -> Counter[str]:
        """How many spans of each type the person has marked, perhaps as one of several."""
        counts = Counter[str]()
        for sentence in self._numbers:
            own = set(self.spans.get(sentence, ()))
            if sentence in self.pool.given:
                own -= set(self.pool.known_spans(sentence, self.pool.given[sentence]))
            counts.update(kind for span in own for kind in span.types)
        return counts

    def outcomes(self) -> dict[int, quality.Outcome]:
        """Of each random question, by how many answers there were then. Corrections count."""
        return {
            count: quality.outcome(answer.sample, self.spans.get(answer.place.sentence, ()))
            for count, answer in enumerate(self.answers.values(), 1)
            if isinstance(answer, Edit) and answer.sample and answer.sample.unit in answer.units
        }

    def close(self) -> None:
        self._log.close()

    def _warn_if_shorter(self) -> None:
        lines = sum(each.count("\n") for each in self._written.values())
        if Path(self._output).is_file() and Path(self._output).read_bytes().count(b"\n") > lines:
            message = "this is written anew, and loses what no answer and no file given now has"
            warn(f"{self._output}: {message}")

    def _update_all(self) -> None:
        for sentence in {*self._numbers, *self.pool.given.keys() - self._written.keys()}:
            self._update(sentence)

    def _update(self, sentence: int) -> None:
        here = [self.answers[number] for number in self._numbers.get(sentence, ())]
        labels, conflicts = answers.resolve_sentence(self.pool, sentence, here)
        for table in (self.annotation, self.spans, self.conflicts, self._written):
            table.pop(sentence, None)
        if conflicts:
            self.conflicts[sentence] = conflicts
        if any(labels):
            self.annotation[sentence] = labels
            self.spans[sentence] = self.pool.known_spans(sentence, labels)
            self._written[sentence] = self.pool.write({sentence: labels}, self._format)
