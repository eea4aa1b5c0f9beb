"""spaCy's token patterns, such as [{"LOWER": "vitamin"}, {"SHAPE": "X", "OP": "?"}].

A pattern is matched at all tokens at once: its state is the matches so far, as arrays of starts and
ends. Each condition is worked out once for each distinct word.
"""

import itertools
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Indices, Mask
from jstruct.corpus.formats import conllu
from jstruct.corpus.sentence import Column, Sentence
from jstruct.errors import InputError, unknown_name
from jstruct.features.expansion import coded
from jstruct.features.templates import regexes

_LONGEST = 100  # Tokens that one `*` or `+` may take, which keeps the time linear.
_REPEATS = {
    "": (1, 1),
    "1": (1, 1),
    "!": (1, 1),
    "?": (0, 1),
    "*": (0, _LONGEST),
    "+": (1, _LONGEST),
}
_RANGE = re.compile(r"\{(\d{0,4})(,?)(\d{0,4})\}")
_NUMBER = re.compile(r"[-+±~]?(?:[.,]*+\d[\d.,]*+(?:/\d+)?|\d+(?:st|nd|rd|th))")
_NUMERAL = re.compile(
    "zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|(?:thir|fif|six|seven|eigh"
    "|nine)(?:teen|ty)|fourteen|twenty|forty|hundred|thousand|[mb]illion|trillion|first|second"
    "|third|(?:four|fif|six|seven|eigh|nin|ten)th"
)
_URL = re.compile(
    r"(?:https?://|www\.)\S+|[\w-]+(?:\.[\w-]+)*\.(?:com|org|net|edu|gov|io)(?:/\S*)?"
)
_EMAIL = re.compile(r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+")
_COMPARISONS = {"==": "eq", "!=": "ne", ">=": "ge", "<=": "le", ">": "gt", "<": "lt"}


def _shape(word: str) -> str:
    """
    >>> _shape("Aspirin-500")
    'Xxxxx-ddd'
    """
    marks = (
        ("X" if x.isupper() else "x") if x.isalpha() else "d" if x.isdigit() else x for x in word
    )
    return "".join(mark * min(len(list(run)), 4) for mark, run in itertools.groupby(marks))


def _is_all(category: str) -> Callable[[str], bool]:
    return lambda word: all(unicodedata.category(x).startswith(category) for x in word)


_OF_WORD: dict[str, Callable[[str], Any]] = {
    "ORTH": str,
    "TEXT": str,
    "LOWER": str.lower,
    "NORM": str.lower,
    "LENGTH": len,
    "SHAPE": _shape,
    "PREFIX": lambda word: word[:1],
    "SUFFIX": lambda word: word[-3:],
    "IS_ALPHA": str.isalpha,
    "IS_ASCII": str.isascii,
    "IS_DIGIT": str.isdigit,
    "IS_LOWER": str.islower,
    "IS_UPPER": str.isupper,
    "IS_TITLE": str.istitle,
    "IS_SPACE": str.isspace,
    "IS_PUNCT": _is_all("P"),
    "IS_CURRENCY": _is_all("Sc"),
    "LIKE_NUM": lambda word: bool(_NUMBER.fullmatch(word) or _NUMERAL.fullmatch(word.lower())),
    "LIKE_URL": lambda word: bool(_URL.fullmatch(word[:2000])),
    "LIKE_EMAIL": lambda word: bool(_EMAIL.fullmatch(word[:254])),
}
_OF_COLUMNS = {"POS": ("upos", "pos"), "TAG": ("xpos", "pos", "tag"), "LEMMA": ("lemma",)}
_START = "IS_SENT_START"
_ATTRIBUTES = (*_OF_WORD, *_OF_COLUMNS, _START)


class _Attribute(NamedTuple):
    codes: Indices  # Of each token.
    values: dict[Any, int]  # The code of each distinct value.
    by_code: Indices  # The tokens, sorted by their codes.
    firsts: Indices  # Where each code begins in `by_code`.


class Matcher:
    """Some sentences, indexed for any number of patterns."""

    def __init__(self, sentences: Sequence[Sentence]) -> None:
        self._sentences = sentences
        lengths = np.array(list(map(len, sentences)), np.intp)
        self._sentence = np.arange(len(lengths)).repeat(lengths)
        self._firsts, self._limit = lengths.cumsum() - lengths, lengths.cumsum().repeat(lengths)
        self._attributes: dict[str, _Attribute] = {}

    def find(self, pattern: Sequence[Any]) -> list[tuple[int, int, int]]:
        """The sentence, start and stop of every match. May raise `regexes.TooSlow`."""
        steps = list(map(_step, pattern))
        start = self._openings(*steps[0])
        stop = start
        for conditions, is_negated, least, most in steps:
            tests = [(self._attribute(x), self._allowed(x, y)) for x, y in conditions.items()]
            reached = [(start, stop)] if least == 0 else []
            for count in range(1, most + 1):
                has_room = stop < self._limit[start]
                start, stop = start[has_room], stop[has_room]
                fits = np.ones(len(stop), bool)
                for attribute, allowed in tests:
                    fits &= allowed[attribute.codes[stop]]
                start, stop = start[fits != is_negated], stop[fits != is_negated] + 1
                if count >= least or not len(start):
                    reached.append((start, stop))
                if not len(start):
                    break
            size = len(self._limit) + 1
            start, stop = np.divmod(
                np.unique(np.concatenate([a * size + b for a, b in reached])), size
            )
        start, stop = start[start < stop], stop[start < stop]
        sentence = self._sentence[start]
        columns = sentence, start - self._firsts[sentence], stop - self._firsts[sentence]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _openings(
        self, conditions: dict[str, Any], is_negated: bool, least: int, _: int
    ) -> Indices:
        """Tokens where a match may begin. A list of thousands of words needs this index."""
        for name, wanted in conditions.items():
            if least and not is_negated and isinstance(wanted, str):
                attribute = self._attribute(name)
                code = attribute.values.get(wanted, len(attribute.values))
                return attribute.by_code[attribute.firsts[code] : attribute.firsts[code + 1]]
        return np.arange(len(self._limit))

    def _allowed(self, name: str, wanted: Any) -> Mask:
        """[values]"""
        values = self._attribute(name).values
        allowed = np.ones(len(values), bool)
        for test, operand in (wanted if isinstance(wanted, dict) else {"IN": [wanted]}).items():
            test = test.upper()
            if test in ("IN", "NOT_IN") and _are_scalars(operand):
                listed = np.zeros(len(values), bool)
                listed[[values[each] for each in operand if each in values]] = True
                allowed &= listed == (test == "IN")
            elif test == "REGEX" and isinstance(operand, str):
                found = regexes.find(compiled(operand), list(map(str, values)))
                allowed &= np.array([each is not None for each in found], bool)
            elif test in _COMPARISONS and name == "LENGTH" and isinstance(operand, int | float):
                allowed &= getattr(operator, _COMPARISONS[test])(np.array(list(values)), operand)
            else:
                raise InputError(
                    f"{name} cannot be tested by {str({test: operand})[:60]}; use a value, IN or "
                    "NOT_IN with a list, REGEX, or for LENGTH a comparison"
                )
        return allowed

    def _attribute(self, name: str) -> _Attribute:
        if name not in self._attributes:
            codes, distinct = coded([x for each in self._sentences for x in _column(each, name)])
            values: dict[Any, int] = {}
            meant = map(bool if name == _START else _OF_WORD.get(name, str), distinct)
            codes = np.array([values.setdefault(x, len(values)) for x in meant], np.intp)[codes]
            firsts = np.append(0, np.bincount(codes, minlength=len(values) + 1).cumsum())
            self._attributes[name] = _Attribute(codes, values, codes.argsort(), firsts)
        return self._attributes[name]


def compiled(expression: str) -> re.Pattern[str]:
    try:
        return re.compile(expression)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(
            f"cannot read the regular expression {expression[:60]!r}: {error}"
        ) from None


def _step(token: object) -> tuple[dict[str, Any], bool, int, int]:
    """A token's conditions, whether they must fail, and how often it may stand."""
    if not isinstance(token, Mapping):
        raise InputError(
            f'a pattern lists tokens such as {{"LOWER": "york"}}, not {str(token)[:40]}'
        )
    conditions = {str(name).upper(): wanted for name, wanted in token.items()}
    repeat = str(conditions.pop("OP", ""))
    for name in conditions:
        if name not in _ATTRIBUTES:
            raise InputError(unknown_name("attribute of a token", name, _ATTRIBUTES))
    if repeat in _REPEATS:
        return conditions, repeat == "!", *_REPEATS[repeat]
    if (match := _RANGE.fullmatch(repeat)) and (match[1] or match[3]):
        least = int(match[1] or 0)
        most = int(match[3] or least + _LONGEST) if match[2] else least
        if least <= most:
            return conditions, False, least, most
    raise InputError(f"OP is one of ! ? * + {{n}} and {{n,m}}, not {repeat!r}")


def _column(sentence: Sentence, name: str) -> Column:
    if name == _START:
        return ["first", *[""] * (len(sentence) - 1)]
    if name in _OF_WORD:
        return sentence.tokens
    record, layout = sentence.record, sentence.layout
    is_conllu = layout is not None and layout.format == "conllu"
    names = conllu.NAMES if is_conllu else [x.lower() for x in (record.names if record else ())]
    for wanted in _OF_COLUMNS[name]:
        if record is not None and wanted in names:
            return record.fields[names.index(wanted)]
    if name == "LEMMA" or names or len(sentence.columns) < 2:
        raise InputError(
            f"the text has no column for {name}; give CoNLL-U, or a table with a column named "
            f"{_OF_COLUMNS[name][0]}"
        )
    return sentence.columns[1]


def _are_scalars(values: object) -> bool:
    return isinstance(values, list) and all(isinstance(x, str | int | float) for x in values)
