"""Between a tree and its text: its words as they were written, and its lines with new tags."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from jstruct.corpus.formats import conllu, mecab, morphemes, tree_files
from jstruct.corpus.prose import tokens
from jstruct.corpus.trees import WORDS, DependencyTree, Source, Token

_RANGE = re.compile(r"(\d+)-(\d+)\t")
_TEXT = re.compile(r"# ?text ?= ?(.*)")


class Written(NamedTuple):
    """A token of the text. It is one word, or stands for several, as French `du` does."""

    text: str
    words: tuple[str, ...]
    space: str  # What follows it.


def as_written(tree: DependencyTree) -> list[Written]:
    """By its `# text` and its ranges of words if it has those, or else by SpaceAfter."""
    words = [token[0] for unit in tree.units for token in unit]
    source = tree.source if tree.source and tree.source.format == "conllu" else None
    space = " " if tree.kind == WORDS and not tokens.are_unspaced_words([words]) else ""
    if source is None:
        return _trimmed([Written(word, (word,), space) for word in words])
    rows = [line.split("\t") for _, line in source.lines]
    ranges = {int(m[1]) - 1: (int(m[2]), x) for x in rows if (m := _RANGE.match(f"{x[0]}\t"))}
    result, t = [], 0
    while t < len(words):
        stop, row = ranges.get(t, (t + 1, rows[source.token_lines[t]]))
        text, own = (*row, "")[1], tuple(words[t : max(stop, t + 1)])
        after = "" if "SpaceAfter=No" in row[-1] else space
        if "".join(own) == text or not text:
            result += [Written(x, (x,), "") for x in own[:-1]] + [Written(own[-1], own[-1:], after)]
        else:
            result.append(Written(text, own, after))
        t += len(own)
    given = next((m[1] for _, line in source.lines if (m := _TEXT.fullmatch(line))), "")
    return _trimmed(_spaced_as(result, given) or result)


def of_words(written: Sequence[Written], name: str, line: int, identifier: str) -> DependencyTree:
    """A sentence of CoNLL-U with nothing but its words."""
    text = "".join(each.text + each.space for each in written)
    lines, count = [f"# text = {' '.join(text.split())}"], 0
    lines[:0] = [f"# sent_id = {identifier}"] if identifier else []

    def row(number: object, form: str, misc: str = conllu.EMPTY) -> str:
        return "\t".join([str(number), " ".join(form.split()), *[conllu.EMPTY] * 7, misc])

    for k, (token, words, space) in enumerate(written, 1):
        misc = conllu.EMPTY if space or k == len(written) else "SpaceAfter=No"
        if len(words) > 1:
            lines.append(row(f"{count + 1}-{count + len(words)}", token, misc))
        own = misc if len(words) == 1 else conllu.EMPTY
        lines += (row(number, word, own) for number, word in enumerate(words, count + 1))
        count += len(words)
    [tree] = tree_files.parse(lines, "conllu", name)
    assert tree.source is not None
    return replace(tree, source=tree.source._replace(lines=[(line, x) for x in lines]))


def with_units(tree: DependencyTree, new: Sequence[Token]) -> DependencyTree:
    """With as many other tokens in each unit."""
    each = iter(new)
    return replace(tree, units=tuple(tuple(itertools.islice(each, len(x))) for x in tree.units))


def with_tokens(
    tree: DependencyTree, new: Sequence[Token], columns: Sequence[str], numbers: Mapping[str, str]
) -> DependencyTree:
    """With other tags, in its lines too. CoNLL-U changes only in the `columns`."""
    if (source := tree.source) is None or source.format == "jsonl":
        return with_units(tree, new)
    lines, old = list(source.lines), itertools.chain(*tree.units)
    for at, was, token in zip(source.token_lines, old, new, strict=True):
        number, line = lines[at]
        if source.format == "conllu":
            cells = line.split("\t")
            for column, tag in zip(tree_files.WORD_COLUMNS, token, strict=False):
                cells[column] = tag if conllu.NAMES[column] in columns else cells[column]
            lines[at] = number, "\t".join(cells)
        elif token != was:
            lines[at] = number, _morpheme_line(token, source.format, numbers)
    return replace(with_units(tree, new), source=source._replace(lines=lines))


def with_lines(
    tree: DependencyTree,
    format: str,
    numbers: Mapping[str, str],
    name: str,
    line: int,
    identifier: str,
) -> DependencyTree:
    """Bunsetsu that came from text, as KNP or CaboCha would have them. Each is one basic phrase."""
    lines, token_lines = (
        [f"# S-ID:{identifier}"] if identifier and format == "knp" else [],
        list[int](),
    )
    for i, (unit, heads) in enumerate(zip(tree.units, tree.heads, strict=True)):
        arc = f"{heads[0] - 1 if heads else -1}{tree.known_relations()[i] or 'D'}"
        lines += [f"* {arc}", f"+ {arc}"] if format == "knp" else [f"* {i} {arc} 0/0 0.000000"]
        token_lines += range(len(lines), len(lines) + len(unit))
        lines += (_morpheme_line(token, format, numbers) for token in unit)
    return replace(tree, source=Source(format, name, [(line, x) for x in lines], token_lines))


def keys(written: Sequence[Written]) -> Iterator[tuple[int, int, str]]:
    """What tells each word from the others: its characters, counted without white space."""
    ends = itertools.accumulate((len("".join(x.text.split())) for x in written), initial=0)
    for (start, stop), each in zip(itertools.pairwise(ends), written, strict=True):
        if len(each.words) == 1:
            yield start, stop, ""
        else:
            yield from ((start, stop, f"{k} {word.lower()}") for k, word in enumerate(each.words))


def _morpheme_line(token: Token, format: str, numbers: Mapping[str, str]) -> str:
    return morphemes.knp_line(token, numbers) if format == "knp" else mecab.line_of(token)


def _spaced_as(written: Sequence[Written], text: str) -> list[Written] | None:
    """With the white space of the text, if that has these tokens."""
    result, rest = [], text.lstrip()
    for each in written:
        if not rest.startswith(each.text):
            return None
        after = rest[len(each.text) :]
        rest = after.lstrip()
        result.append(each._replace(space=" " if rest != after else ""))
    return None if rest else result


def _trimmed(written: list[Written]) -> list[Written]:
    return written[:-1] + [each._replace(space="") for each in written[-1:]]
