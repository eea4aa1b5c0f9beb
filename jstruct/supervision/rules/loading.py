"""Rules from whatever a user has: files of any sort, gazetteers, models, patterns or functions."""

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jstruct import files
from jstruct.corpus import spans
from jstruct.corpus.formats import plain_text
from jstruct.corpus.formats.json_exports import json_values
from jstruct.corpus.readers import recognition
from jstruct.corpus.readers.account import Account
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError
from jstruct.features import gazetteer
from jstruct.features.gazetteer import Gazetteer
from jstruct.files import FilePath
from jstruct.models.entities import FindsEntities
from jstruct.models.loading import load
from jstruct.supervision.rules import matching, token_patterns
from jstruct.supervision.rules.matching import Pattern, Rule

Rules = FilePath | Iterable[Any] | Mapping[str, Any]
_EXPRESSION = re.compile(r"/(.+)/(i?)")
_SAMPLE_LINES = 200


class Loaded(NamedTuple):
    rules: list[Rule]
    outputs: list[FilePath]  # Files of labelled text, which other tools wrote.


def find(given: Rules, encoding: str | None) -> Loaded:
    """A mapping gives the rules names. A list of spaCy's patterns may stand for all the rules."""
    named: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        named = [(str(name), source) for name, source in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        named = [(None, given)]
    else:
        sources = list(given)
        named = [(None, sources)] if _are_patterns(sources) else [(None, x) for x in sources]
    loaded = Loaded([], [])
    for number, (name, source) in enumerate(named, 1):
        if not isinstance(source, str | os.PathLike):
            name = name or getattr(source, "__name__", f"rule {number}")
            loaded.rules.extend(_of_object(source, str(name)))
        elif (rules := _of_file(source, name or Path(source).name, encoding)) is not None:
            loaded.rules.extend(rules)
        else:
            loaded.outputs.append(source)
    return loaded


def with_distinct_names(rules: Sequence[Rule], taken: Iterable[str]) -> list[Rule]:
    counts, result = Counter(taken), []
    for rule in rules:
        counts[rule.name] += 1
        number = f" ({counts[rule.name]})" if counts[rule.name] > 1 else ""
        result.append(rule._replace(name=rule.name + number))
    return result


def _of_object(source: Any, name: str) -> list[Rule]:
    if isinstance(source, Gazetteer):
        return [Rule(name, partial(matching.of_names, source))]
    if isinstance(source, FindsEntities):
        return [Rule(name, partial(matching.of_model, source, name))]
    if isinstance(source, Sequence) and _are_patterns(source):
        return _of_patterns(((f"{name}, pattern {k}", x) for k, x in enumerate(source)), name)
    if callable(source):
        return [Rule(name, partial(matching.of_function, source, name))]
    raise InputError(
        f"{name}: {repr(source)[:60]} cannot be a rule; give a gazetteer, a tagger, a list of "
        "spaCy's patterns, a function from a sentence to its spans, or a file"
    )


def _of_file(path: FilePath, name: str, encoding: str | None) -> list[Rule] | None:
    """None if it is labelled text."""
    if plain_text.is_folder(path) or str(path).lower().endswith(".ann"):
        return None
    if files.is_model(path):
        return _of_object(load(path), name)
    encoding = side_encodings.encoding_of(path, encoding)
    sample = list(itertools.islice(text.lines(path, encoding), _SAMPLE_LINES))
    if recognition.is_json(sample):
        if not any('"pattern"' in line for line in sample) or '"spans"' in "".join(sample):
            return None
        account, lines = Account(text.name(path)), text.lines(path, encoding)
        items = json_values.items(lines, account, lambda value: isinstance(value, dict))
        return _of_patterns(
            ((x.place, x.value) for x in items if isinstance(x, json_values.Item)), name
        )
    return None if _is_labelled_text(sample) else _of_list(path, name, encoding)


def _is_labelled_text(sample: Sequence[str]) -> bool:
    """A list's types may look like labels too: O for stop words, or E-MAIL."""
    rows = [line.split() for line in sample if line.strip()]
    last = [row[-1] for row in rows]
    marked = [x for x in last if spans.is_span_label(x) or x == "?"]
    has_others = bool({spans.OUTSIDE, "?"}.intersection(last))
    has_spans = any(x.startswith(("B-", "I-", "U-", "S-")) for x in last)
    is_running = len({row[0] for row in rows}) < 0.9 * len(rows)  # A list repeats few words.
    has_expression = any(_EXPRESSION.fullmatch(line.split("\t")[0]) for line in sample)
    looks_so = 2 * len(marked) > len(last) and has_others and (has_spans or is_running)
    return looks_so and not has_expression


def _of_list(path: FilePath, name: str, encoding: str | None) -> list[Rule]:
    """A gazetteer, in which each /regular expression/ is a rule of its own."""
    entries: dict[str, list[str]] = defaultdict(list)
    rules = []
    for number, words, kind in gazetteer.read_entries(path, encoding):
        if not (written := _EXPRESSION.fullmatch(words)):
            entries[words].append(kind)
            continue
        place = f"{path}:{number}"
        try:
            expression = token_patterns.compiled("(?i)" * bool(written[2]) + written[1])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        rules.append(
            Rule(f"{name}:{number}", partial(matching.of_expression, expression, kind, place))
        )
    return [*(_of_object(Gazetteer(entries), name) if entries else ()), *rules]


def _of_patterns(lines: Iterable[tuple[str, Any]], name: str) -> list[Rule]:
    """Those with one `id` are one rule, and so are those with one label and no id."""
    groups: dict[str, list[Pattern]] = defaultdict(list)
    for place, line in lines:
        match line:
            case {"label": str(label), "pattern": str(tokens) | list(tokens)} if label and tokens:
                groups[str(line.get("id") or label)].append(Pattern(place, {label}, tokens))
            case _:
                raise InputError(
                    f'{place}: a pattern needs a "label", and as its "pattern" a phrase or a list '
                    "of tokens"
                )
    return [
        Rule(f"{name}: {key}" if len(groups) > 1 else name, partial(matching.of_patterns, own))
        for key, own in groups.items()
    ]


def _are_patterns(values: Sequence[Any]) -> bool:
    return bool(values) and all(isinstance(each, Mapping) for each in values)
