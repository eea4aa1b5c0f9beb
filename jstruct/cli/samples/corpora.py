"""The corpora in `jstruct/data`, each divided into training, dev and test parts."""

import itertools
import re
from importlib import resources
from typing import NamedTuple, TypeVar

from jstruct.corpus import spans
from jstruct.corpus.formats import plain_text
from jstruct.corpus.sentence import MarkedSpan
from jstruct.corpus.spans import Span

DATA = resources.files("jstruct") / "data"
PARTS = "train", "dev", "test"

_Item = TypeVar("_Item")


class Line(NamedTuple):
    """A sentence with its entities, which may nest, as spans of characters."""

    text: str
    entities: list[Span]

    def tagged(self) -> tuple[list[str], list[str]]:
        """Its tokens, and IOB2 labels for the outermost entities."""
        [sentence] = plain_text.tokenise(self.text)
        starts, ends = zip(*sentence.offsets, strict=True)
        marked = (
            MarkedSpan(starts.index(start), ends.index(end) + 1, (kind,))
            for start, end, kind in self.entities
        )
        labels = spans.layer(marked, len(sentence), is_complete=True)
        return list(sentence.tokens), [label for [label] in labels]


def paragraphs() -> dict[str, list[list[Line]]]:
    """Those of the English prose, by part."""
    blocks = (DATA / "cooking.txt").read_text("utf-8").split("\n\n")
    return _divided([list(map(_parsed, block.splitlines())) for block in blocks])


def trees(name: str, ending: str) -> dict[str, list[str]]:
    """The text of each sentence of a treebank, by part."""
    blocks = (DATA / name).read_text("utf-8").split(ending)
    return _divided([block + ending for block in blocks if block.strip()])


def as_prose(blocks: list[list[Line]]) -> str:
    return "\n\n".join(" ".join(line.text for line in block) for block in blocks) + "\n"


def tagged(blocks: list[list[Line]]) -> tuple[list[list[str]], list[list[str]]]:
    """The tokens of each sentence, and its labels."""
    pairs = [line.tagged() for line in itertools.chain(*blocks)]
    return [tokens for tokens, _ in pairs], [labels for _, labels in pairs]


def _divided(items: list[_Item]) -> dict[str, list[_Item]]:
    """Of every ten, seven are for training, one is for dev and two are for the test."""
    part_of = [*["train"] * 7, "dev", "test", "test"]
    return {part: [x for k, x in enumerate(items) if part_of[k % 10] == part] for part in PARTS}


def _parsed(marked: str) -> Line:
    """
    >>> _parsed("a [[jam|FOOD] jar|TOOL]").entities
    [Span(start=2, stop=9, type='TOOL'), Span(start=2, stop=5, type='FOOD')]
    """
    text, starts, entities = "", [], []
    for piece in re.split(r"(\[|\|[A-Z]+\])", marked):
        if piece == "[":
            starts.append(len(text))
        elif piece.startswith("|"):
            entities.append(Span(starts.pop(), len(text), piece[1:-1]))
        else:
            text += piece
    return Line(text, spans.in_order(entities))
