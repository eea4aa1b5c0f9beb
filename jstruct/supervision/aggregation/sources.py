"""Gathering annotators' answers from files, folders and lists."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jstruct.corpus import lists, spans
from jstruct.corpus.formats import brat, plain_text
from jstruct.corpus.formats.json_exports.json_annotators import GOLD
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.readers.account import Account, Notice
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Sentence
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError, warn
from jstruct.files import FilePath
from jstruct.supervision.aggregation import alignment, panel
from jstruct.supervision.aggregation.alignment import Alignment, Match
from jstruct.supervision.aggregation.panel import Collector
from jstruct.supervision.aggregation.tables import Row, Table

# For each annotator, by name or in a list: each sentence's labels, or None if it was not seen.
Answers = Mapping[str, Iterable[Labels | None]] | Iterable[Iterable[Labels | None]]
_TEXT_VOTES = 1 << 30  # A file that is only text decides the tokens.


class Gathering:
    """The text, and the answers that have been matched with it so far."""

    def __init__(self, reader: Reader, has_rules: bool) -> None:
        """With `has_rules`, a file may be text without labels."""
        self._reader, self._has_rules = reader, has_rules
        self._alignment = Alignment()
        self._only: list[Sentence] = []  # The text, while it has come from one table or list.
        self._matches: dict[str, list[Match]] = {}
        self._text: set[int] = set()  # The sentences that came as text alone, for rules to label.
        self._before_gold: int | None = None  # How many sentences there were.
        self._notices: dict[str, list[Notice]] = {}  # A crowd has hundreds of files.
        self._types: set[str] = set()
        self.collector = Collector()

    def add(self, data: Data, answers: Answers | None, more: Sequence[FilePath] = ()) -> None:
        """`more` is further files with labels."""
        items = [data] if isinstance(data, str | os.PathLike) else list(data)
        are_paths = all(isinstance(item, str | os.PathLike) for item in items)
        paths: list[Any] = [*items, *more] if are_paths and answers is None else list(more)
        if answers is not None or not are_paths:
            given: Any = data if isinstance(data, str | os.PathLike) else items
            self._add_rows(_listed(given, answers, self._reader))
        for path, name in zip(paths, _names(paths), strict=True):
            self._add_path(path, name, is_alone=len(paths) == 1 and not self._only)

    def add_gold(self, gold: Data, has_rules_to_apply: bool) -> None:
        """Its sentences that the text lacks are learnt from, but are not part of the result."""
        reader = replace(self._reader, format=None, columns=None, label_column=None, header=None)
        sentences = lists.sentences(gold, reader=reader)
        if not any(any(each.labels or ()) for each in sentences):
            raise InputError("the gold data has no labels; give a file, or sentences with labels")
        self._start_aligning()
        self._before_gold = size = len(self._alignment)
        matches = self._alignment.add(object(), sentences, votes=0)
        self._matches.setdefault(GOLD, []).extend(matches)
        if len(self._alignment) > size and not has_rules_to_apply:
            warn(
                f"{self._place(size)}: {len(self._alignment) - size:,} of {len(sentences):,} gold "
                "sentences are not in the annotators' text, and so show nothing of them"
            )

    def finish(self) -> tuple[list[Sentence], int]:
        """Hands all answers to the `collector`. Returns the text, and its size without gold."""
        for first, *others in self._notices.values():
            warn(f"{first}; likewise in {len(others):,} other file(s)" if others else str(first))
        if not len(self._alignment):
            return self._only, len(self._only)
        size = self._before_gold or len(self._alignment)
        order = self._kept(size) + list(range(size, len(self._alignment)))
        sentences = [replace(self._alignment.sentence(k), labels=None) for k in order]
        position = {number: at for at, number in enumerate(order)}
        self.collector.renumber(position)
        widened = [
            (place, name)
            for name, matches in self._matches.items()
            for match in matches
            if position.keys() >= set(match.sentences)
            and (place := self._collect(name, match, sentences, position))
        ]
        if widened:
            place, name = widened[0]
            warn(
                f"{place}: a label of {_shown(name)} begins or ends inside a token, and is given "
                f"to all of it; that happens to {len(widened):,} answer(s)"
            )
        return _with_same_columns(sentences), sum(number < size for number in order)

    def _kept(self, size: int) -> list[int]:
        """Those of the first sentences that make the result, in order."""
        numbers = [number for number in self._alignment.order() if number < size]
        strays = [number for number in numbers if number not in self._text] if self._text else []
        if strays:
            warn(
                f"{self._place(strays[0])}: this is not in the text, so its labels are not used "
                f"({len(strays):,} such sentence(s)); the characters must be the same"
            )
            return [number for number in numbers if number in self._text]
        if near := [pair for pair in self._alignment.near_misses if pair[0] < size]:
            first, second = map(self._place, near[0])
            warn(
                f"{first}: this differs slightly from {second}, and so stands as a sentence of its "
                f"own ({len(near):,} such sentence(s))"
            )
        return numbers

    def _place(self, number: int) -> str:
        return self._alignment.sentence(number).place(number)

    def _collect(
        self, name: str, match: Match, sentences: list[Sentence], position: dict[int, int]
    ) -> str | None:
        """Returns the place of the match if a label had to be widened."""
        numbers = [position[number] for number in match.sentences]
        tokens = tuple(token for k in numbers for token in sentences[k].tokens)
        first, labels, is_widened = 0, match.labels, False
        if tokens != tuple(match.tokens):
            if any(spans.split(x)[1] for each in set(labels) for x in each):
                pairs = itertools.pairwise([(spans.OUTSIDE,), *labels])
                match = match._replace(labels=list(itertools.starmap(panel.in_iob2, pairs)))
            first, labels, is_widened = alignment.transfer(match, tokens)
        for k in numbers:
            self.collector.add(name, k, labels[: len(sentences[k])], first)
            labels = labels[len(sentences[k]) :]
        return sentences[numbers[0]].place(numbers[0]) if is_widened else None

    def _add_path(self, path: FilePath, name: str, is_alone: bool) -> None:
        files = _documents(path)
        if self._has_rules and self._reader.is_prose(files[0]):
            self._add_text(list(self._reader.sentences(path, labelled=False)))
            return
        for file in files:
            account = self._reader.account(file)
            document = "" if file is path else str(Path(file).relative_to(path).with_suffix(""))
            self._add_file(file, account, name, document, is_alone and file is path)
            for kind, notice in account.notices.items():
                self._notices.setdefault(kind, []).append(notice)

    def _add_file(
        self, path: FilePath, account: Account, name: str, document: str, is_alone: bool
    ) -> None:
        reader = self._reader
        records: Iterable[Any] = reader.records(path, account, every_annotator=True)
        is_labelled = False  # Other formats know it themselves.
        if account.format in ("columns", "csv"):
            table = Table(records, reader, account, self._has_rules)
            if not table.has_labels and not self._has_rules:
                raise account.error(
                    None,
                    "there are no labels here; put a column for each annotator after the token",
                )
            if reader.label_column is None and (is_alone or table.has_several):
                names = table.names("" if is_alone else f"{name} ")
                for each in () if table.is_long else names.values():
                    self.collector.enrol(each)
                self._add_rows(table.rows(names), may_repeat=table.is_long)
                return
            records, is_labelled = table.records, table.has_labels
        sentences = reader.arranged(records, account, trained=None, labelled=is_labelled)
        filled = list(filter(len, sentences))
        if not filled:
            raise account.error(None, "the file is empty: it has no sentences")
        written = {candidates for each in filled for candidates in each.labels or ()}
        self._types.update(spans.split(label)[1] for each in written for label in each)
        if account.format == "columns":
            filled = [_without_stray_types(each, self._types, account) for each in filled]
        if self._has_rules and not any(written):
            account.notices = {k: x for k, x in account.notices.items() if "no labels" not in k}
            self._add_text(filled, document)
            return
        for who, run in itertools.groupby(_latest(filled, account), lambda x: _annotator(x, name)):
            self._align(who, list(run), document)

    def _add_text(self, sentences: list[Sentence], document: str = "") -> None:
        self._start_aligning()
        matches = self._alignment.add(None, sentences, document, _TEXT_VOTES)
        self._text.update(number for match in matches for number in match.sentences)

    def _add_rows(self, rows: Iterable[Row], may_repeat: bool = False) -> None:
        """Rows that are the only text need no matching, and their answers are packed at once."""
        if not (may_repeat or self._only or len(self._alignment)):
            for sentence, answers in rows:
                for name, labels in answers:
                    self.collector.add(name, len(self._only), labels)
                self._only.append(sentence)
            return
        self._start_aligning()
        owner = object()
        for run in [[row] for row in rows] if may_repeat else [list(rows)]:
            said = [dict(row.answers) for row in run]
            if not may_repeat:
                self._alignment.add(owner, [row.sentence for row in run], votes=0)
            for name in dict.fromkeys(itertools.chain(*said)):
                pairs = zip(run, said, strict=True)
                own = [replace(x.sentence, labels=tuple(y.get(name, ())) or None) for x, y in pairs]
                self._align(name, own)

    def _start_aligning(self) -> None:
        """The sentences of `_only` keep their numbers and tokens, which packed answers rely on."""
        if self._only:
            self._alignment.add(object(), self._only, votes=_TEXT_VOTES)
            for name, numbers in self.collector.answered().items():
                self._alignment.take(name, numbers)
            if self._has_rules and not self.collector.names:
                self._text.update(range(len(self._only)))
            self._only = []

    def _align(self, name: str, sentences: list[Sentence], document: str = "") -> None:
        self._start_aligning()
        for match in self._alignment.add(name, sentences, document):
            if any(match.labels):
                self._matches.setdefault(name, []).append(match)


def _listed(data: Data, answers: Answers | None, reader: Reader) -> Iterator[Row]:
    sentences = lists.sentences(data, reader=reader, labelled=False)
    named = answers if isinstance(answers, Mapping) else dict(enumerate(answers or ()))
    columns = {
        str(name) if isinstance(answers, Mapping) else f"annotator {name}": list(rows)
        for name, rows in named.items()
    }
    for name, rows in columns.items():
        if len(rows) != len(sentences):
            raise InputError(
                f"there are {len(sentences)} sentences, but {name} has {len(rows)} lists of "
                "labels; give None for a sentence that was not seen"
            )
    for number, sentence in enumerate(sentences):
        if not len(sentence):
            raise InputError(f"sentence {number} is empty; leave it out")
        said: list[tuple[str, Sequence[Candidates]]] = []
        for name, rows in columns.items():
            try:
                if (row := rows[number]) is not None:
                    labelled = lists.with_labels(sentence, row, number, reader.notation)
                    said.append((name, labelled.labels or ()))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        yield Row(replace(sentence, labels=None), said)


def _documents(path: FilePath) -> Sequence[FilePath]:
    """A folder is one annotator, with a file for each document."""
    if not plain_text.is_folder(path) or brat.documents(path):
        return [path]
    inside = (x.relative_to(path) for x in sorted(Path(path).rglob("*")) if x.is_file())
    found = [path / x for x in inside if not any(part.startswith(".") for part in x.parts)]
    if not found:
        raise InputError(f"{path}: this folder has no files")
    return found


def _names(paths: Sequence[FilePath]) -> list[str]:
    """The files' stems, or their whole paths where those are alike."""
    whole = list(map(text.name, paths))
    if repeated := [name for name, count in Counter(whole).items() if count > 1]:
        raise InputError(f"{repeated[0]}: this is named twice; give each annotator's file once")
    stems = [Path(name.removesuffix(".gz")).stem or name for name in whole]
    return [
        stem if stems.count(stem) == 1 else name for stem, name in zip(stems, whole, strict=True)
    ]


def _annotator(sentence: Sentence, of_file: str) -> str:
    named = getattr(sentence.record and sentence.record.extra, "annotator", None)
    return of_file if named is None else str(named)


def _latest(sentences: list[Sentence], account: Account) -> list[Sentence]:
    """Where an export has an annotator answer one task again, the later labels overrule."""
    kept: dict[object, Sentence] = {}
    for number, sentence in enumerate(sentences):
        data = getattr(sentence.record and sentence.record.extra, "data", {})
        task = data.get("_input_hash", data.get("id"))
        key = number if task is None else (str(task), _annotator(sentence, ""), sentence.text)
        if (earlier := kept.get(key)) is not None:
            message = "an annotator has answered this text before; the later labels count"
            account.announce(sentence.place(number), message)
            if earlier.tokens == sentence.tokens and earlier.labels and sentence.labels:
                pairs = zip(sentence.labels, earlier.labels, strict=True)
                sentence = replace(sentence, labels=tuple(new or old for new, old in pairs))
        kept[key] = sentence
    return list(kept.values())


def _without_stray_types(sentence: Sentence, types: set[str], account: Account) -> Sentence:
    """Some tools leave a type on a word, as in `Britain/LOC`, which would give its label away."""
    words = list(sentence.tokens)
    for t, word in enumerate(words if "/" in "".join(words) else ()):
        stem, _, kind = word.rpartition("/")
        if stem and kind.isupper() and kind in types:
            words[t] = stem
            message = "a type is taken off the end of a word, as in {example}"
            account.announce(sentence.place(0, t), message, repr(word))
    return replace(sentence, columns=(tuple(words), *sentence.columns[1:]))


def _with_same_columns(sentences: list[Sentence]) -> list[Sentence]:
    odd = next(
        (k for k, x in enumerate(sentences) if len(x.columns) != len(sentences[0].columns)), 0
    )
    if not odd:
        return sentences
    warn(f"{sentences[odd].place(odd)}: the files differ in their columns; only the words are kept")
    words = Layout("columns", 2, (0,), 1)
    return [replace(x, columns=x.columns[:1], layout=words) for x in sentences]


def _shown(name: str) -> str:
    return "the gold data" if name == GOLD else name
