"""What each sort of rule says of a text."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, Sentence, relabelled
from jstruct.corpus.writers import standoff
from jstruct.errors import InputError, JstructWarning, warn
from jstruct.features import gazetteer
from jstruct.features.gazetteer import Gazetteer, Match
from jstruct.features.templates import regexes
from jstruct.models.entities import FindsEntities
from jstruct.supervision.rules.token_patterns import Matcher

Found = Iterator[tuple[int, Match]]  # Each with the number of its sentence.
_NO_TYPE = {f"{role}-{spans.OUTSIDE}": spans.OUTSIDE for role in "BI"}


class Text:
    """Sentences without labels. All rules share their index."""

    def __init__(self, sentences: Sequence[Sentence]) -> None:
        self.sentences, self.matcher = sentences, Matcher(sentences)


class Rule(NamedTuple):
    name: str
    find: Callable[[Text], Found]

    def labels(self, text: Text) -> Iterator[tuple[int, Sequence[Candidates]]]:
        """For each sentence where it fires. Of its own matches that overlap, the longest counts.

        A match of the type O says that its tokens are in no span. All others are unknown.
        """
        types: dict[int, dict[tuple[int, int], set[str]]] = defaultdict(lambda: defaultdict(set))
        for number, (start, stop, own) in self.find(text):
            types[number][start, stop].update(x for kind in own for x in kind.split("|") if x)
        for number, own_types in types.items():
            matches = ((*edges, kinds) for edges, kinds in own_types.items() if kinds)
            labels = gazetteer.with_matches(text.sentences[number], matches).labels or ()
            yield number, [x and relabelled(x, lambda y: [_NO_TYPE.get(y, y)]) for x in labels]


class Pattern(NamedTuple):
    """One line of spaCy's patterns."""

    place: str
    label: set[str]
    tokens: str | Sequence[Any]


def of_names(names: Gazetteer, text: Text) -> Found:
    return ((k, x) for k, own in enumerate(names.matches(text.sentences)) for x in own)


def of_expression(expression: re.Pattern[str], kind: str, place: str, text: Text) -> Found:
    """It reads the running text, and a match must begin and end with a token."""
    passages = list(map(standoff.passage, text.sentences))
    try:
        found = regexes.places(expression, [passage.text for passage in passages])
    except regexes.TooSlow as error:
        raise error.at(place, expression.pattern) from None
    cutting = []
    for number, (passage, matches) in enumerate(zip(passages, found, strict=True)):
        starts = {a: t for t, (a, _) in enumerate(passage.offsets)} if matches else {}
        stops = {b: t for t, (_, b) in enumerate(passage.offsets, 1)} if matches else {}
        for start, end in matches:
            words = passage.text[start:end]
            start, end = end - len(words.lstrip()), start + len(words.rstrip())
            if start < end and start in starts and end in stops:
                yield number, (starts[start], stops[end], {kind})
            elif start < end:
                cutting.append((number, words))
    if cutting:
        number, words = cutting[0]
        warn(
            f"{place}: {len(cutting):,} match(es) begin or end inside a token and do not count, "
            f"such as {words[:40]!r} at {text.sentences[number].place(number)}"
        )


def of_patterns(patterns: Sequence[Pattern], text: Text) -> Found:
    phrases: dict[str, set[str]] = defaultdict(set)
    for place, label, tokens in patterns:
        if isinstance(tokens, str):
            phrases[tokens] |= label
            continue
        try:
            matches = text.matcher.find(tokens)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        except regexes.TooSlow as error:
            raise error.at(place, str(tokens)) from None
        yield from ((number, (start, stop, label)) for number, start, stop in matches)
    if phrases:
        yield from of_names(Gazetteer(phrases), text)


def of_model(model: FindsEntities, name: str, text: Text) -> Found:
    layout = model.text_layout
    width = len(layout.inputs) if layout else 1
    if width > len(text.sentences[0].columns):
        raise InputError(
            f"{name}: this model reads {width} columns, but the text has "
            f"{len(text.sentences[0].columns)}; name them with --columns"
        )
    sentences = [replace(x, columns=x.columns[:width]) for x in text.sentences]
    with warnings.catch_warnings():  # Only its best spans are used.
        warnings.filterwarnings("ignore", ".*does not learn probabilities", JstructWarning)
        found = model.scored_spans(sentences)
    return ((k, (x.start, x.stop, {x.type})) for k, own in enumerate(found) for x, _ in own)


def of_function(function: Callable[[Sentence], Iterable[Any]], name: str, text: Text) -> Found:
    for number, sentence in enumerate(text.sentences):
        for span in function(sentence) or ():
            match span:
                case [start, stop, str() | set() | frozenset() | list() | tuple() as kind] if (
                    start in range(len(sentence)) and stop in range(start + 1, len(sentence) + 1)
                ):
                    yield number, (start, stop, {kind} if isinstance(kind, str) else set(kind))
                case _:
                    raise InputError(
                        f"{sentence.place(number)}: the rule {name} gave {span!r}; expected a "
                        "start and a stop among its tokens, and a type"
                    )
