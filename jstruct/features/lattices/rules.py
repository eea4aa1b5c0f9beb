"""Rule sets: what proposes phrases besides a dictionary and the training data. They are TOML."""

import itertools
import re
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

from jstruct.corpus.formats.dictionaries.phrase_dictionary import AFTER, Entry
from jstruct.corpus.textfiles import side_files, text
from jstruct.errors import InputError, unknown_name, warn
from jstruct.features.lattices import patterns
from jstruct.features.lattices.patterns import Pattern
from jstruct.files import FilePath

BUILT_IN = ("japanese",)
# The keys of each kind of table: those that it needs, and those that it may have.
_TABLES = {
    "pattern": (("label", "match"), ("after", "before", "weak")),
    "variant": (("of", "part", "match"), ()),
    "entry": (("label", "surfaces"), ("after",)),
    "order": (("label", "after"), ()),
}


class Rule(NamedTuple):
    """A match is a candidate, if it comes `after` and `before` matches of those patterns."""

    label: str
    match: Pattern
    after: Pattern
    before: Pattern
    weak: bool  # Longest match prefers a dictionary's entry of the same length.


class Variant(NamedTuple):
    """A dictionary's phrase with the part `of` that matches is also proposed with another part."""

    of: str
    part: str
    match: Pattern


@dataclass(frozen=True)
class Rules:
    text: str = ""
    template: str | None = None  # The features that suit these rules.
    format: str | None = None  # The input that they are written for.
    patterns: tuple[Rule, ...] = ()
    variants: tuple[Variant, ...] = ()
    entries: tuple[Entry, ...] = ()
    # For longest match: a label that fits the first must follow one that fits the second.
    order: tuple[tuple[re.Pattern[str], re.Pattern[str]], ...] = ()
    order_places: tuple[str, ...] = ()

    @property
    def columns(self) -> int:
        """How many columns the patterns read."""
        used = [x for rule in self.patterns for x in rule[1:4]] + [x.match for x in self.variants]
        return max(map(patterns.columns, used), default=0)

    def may_follow(self, before: str, label: str) -> bool:
        """Whether the `order` allows a phrase with this label after one with the label `before`."""
        places = itertools.chain(self.order_places, itertools.repeat("the rules"))
        return all(
            patterns.matching(after, [before], place)[0]
            for (labels, after), place in zip(self.order, places, strict=False)
            if patterns.matching(labels, [label], place)[0]
        )


def find(rules: FilePath | None, encoding: str | None = None) -> Rules:
    """The rule set with this name, path or text."""
    if rules is None:
        return Rules()
    if rules in BUILT_IN:
        path = resources.files("jstruct.features") / "builtin" / f"{rules}.toml"
        return parse(path.read_text(encoding="utf-8"), f"the {rules} rules")
    if text.exists(rules):
        parsed = parse("\n".join(side_files.lines(rules, encoding)), str(rules))
        if parsed == Rules(parsed.text):
            warn(f"{rules}: the file has no rules")
        return parsed
    if "\n" in str(rules):
        return parse(str(rules), "the rules")
    advice = unknown_name("built-in rule set", str(rules), BUILT_IN)
    raise InputError(f"{rules}: there is no such file of rules, and it is an {advice}")


def parse(written: str, source: str) -> Rules:
    try:
        data = tomllib.loads(written)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: this is not TOML: {error}") from None
    for name, value in data.items():
        if name not in (known := ("template", "format", *_TABLES)):
            raise InputError(f"{source}: {unknown_name('key', name, known)}")
        if not isinstance(value, list if name in _TABLES else str):
            raise InputError(
                f"{source}: write {f'[[{name}]]' if name in _TABLES else f'{name} as text'}"
            )
    tables = {kind: _tables(kind, data.get(kind, []), written, source) for kind in _TABLES}

    def pattern(table: dict[str, Any], key: str) -> Pattern:
        return patterns.parse(table.get(key, ""), table["place"])

    def expression(table: dict[str, Any], key: str) -> re.Pattern[str]:
        try:
            return re.compile(table[key])
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"{table['place']}: bad regular expression: {error}") from None

    return Rules(
        written,
        data.get("template"),
        data.get("format"),
        tuple(
            Rule(
                x["label"],
                pattern(x, "match"),
                pattern(x, "after"),
                pattern(x, "before"),
                x.get("weak", False),
            )
            for x in tables["pattern"]
        ),
        tuple(Variant(x["of"], x["part"], pattern(x, "match")) for x in tables["variant"]),
        tuple(
            Entry(surface, x["label"], {AFTER: x["after"]} if "after" in x else {}, x["place"])
            for x in tables["entry"]
            for surface in x["surfaces"]
        ),
        tuple((expression(x, "label"), expression(x, "after")) for x in tables["order"]),
        tuple(x["place"] for x in tables["order"]),
    )


def _tables(kind: str, tables: list[Any], written: str, source: str) -> list[dict[str, Any]]:
    """The checked tables of one kind, each with its `place`."""
    needed, optional = _TABLES[kind]
    heading = re.compile(rf"""\s*\[\[\s*["']?{kind}["']?\s*\]\]""")
    lines = [n for n, line in enumerate(written.split("\n"), 1) if heading.match(line)]
    result = []
    for number, table in enumerate(tables):
        place = f"{source}:{lines[number]}" if number < len(lines) else source
        if not isinstance(table, dict) or not all(table.get(key) for key in needed):
            raise InputError(f"{place}: a [[{kind}]] needs {' and '.join(needed)}")
        for key, value in table.items():
            if key not in needed + optional:
                raise InputError(f"{place}: {unknown_name('key', key, needed + optional)}")
            type_, name = {
                "weak": (bool, "true or false"),
                "surfaces": (list, "a list of texts"),
            }.get(key, (str, "text"))
            if not isinstance(value, type_) or (
                isinstance(value, list) and not all(isinstance(x, str) and x.strip() for x in value)
            ):
                raise InputError(f"{place}: {key} must be {name}")
        result.append(table | {"place": place})
    return result
