"""The GENIA term corpus: XML in which nested `<cons sem="G#category">` mark terms in raw text."""

import bisect
import re
from collections.abc import Iterable, Iterator
from xml.parsers import expat

from jstruct.corpus import spans
from jstruct.corpus.readers import marked_text
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import MarkedSpan, Record, transpose
from jstruct.corpus.spans import Span
from jstruct.errors import InputError

# Letters and digits hold together across hyphens, and digits across a point or a comma. Signs
# that end a word, as in CD4+ and alpha-, stay with it. Any other character is a token alone.
_WORD = r"[\w\u0300-\u036f]+"  # With accents that are written as characters of their own.
_TOKEN = re.compile(rf"{_WORD}(?:(?:[-+]+|(?<=\d)[.,](?=\d)){_WORD})*[-+]*|\S")
_CATEGORY = re.compile(r"G#([^\s()]+)")
_MAX_DEPTH = 1000
_SHOWN_ELEMENTS = 8


def read(lines: Iterable[str], account: Account, request: Request) -> Iterator[Record]:
    """Tokens and IOB2 labels of the outermost terms. Each abstract is a document.

    Tokens are cut without looking at the annotation, which would give the answer away. So a term
    that ends inside a token takes the whole token.
    """
    handler, source = _Handler(account), account.source
    try:
        for line in lines:
            handler.parser.Parse(line + "\n")
            yield from handler.records
            handler.records.clear()
        handler.parser.Parse("", True)
        yield from handler.records
    except expat.ExpatError as error:
        cause = expat.errors.messages[error.code]
        raise InputError(f"{source}:{error.lineno}: this is not well-formed XML: {cause}") from None
    if "sentence" not in handler.names:
        raise account.error(
            1,
            f"this is XML with the elements {', '.join(list(handler.names)[:_SHOWN_ELEMENTS])}, "
            "and only GENIA's is read, with <sentence> and <cons>; export it as JSON lines or brat",
        )
    if "cons" not in handler.names and account.needs_labels:
        raise account.error(
            1,
            'this XML has no <cons sem="G#type"> elements, so it is not GENIA\'s; '
            "export it as JSON lines or brat",
        )


class _Handler:
    def __init__(self, account: Account) -> None:
        self.source, self._account = account.source, account
        self.records: list[Record] = []
        self.names: dict[str, None] = {}  # Of the elements that were met.
        self._in_sentence = False
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._open
        self.parser.EndElementHandler = self._close
        self.parser.CharacterDataHandler = self._add
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity
        self._text, self._document, self._line = "", "", 0
        self._terms: list[Span] = []  # In characters.
        self._elements: list[tuple[int, str | None]] = []  # Where each began, and its category.

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._elements) >= _MAX_DEPTH:
            raise self._error(f"elements are nested more than {_MAX_DEPTH} deep")
        self.names[name] = None
        if self._in_sentence and name != "cons":
            message = f"the element <{name}> in a sentence is not used"
            self._account.announce_labels(self.parser.CurrentLineNumber, message)
        self._in_sentence = self._in_sentence or name == "sentence"
        if name in ("sentence", "bibliomisc"):
            self._text, self._terms, self._line = "", [], self.parser.CurrentLineNumber
        # A coordinated term is such as (AND G#a G#a), and never mixes categories.
        category = _CATEGORY.search(attributes.get("sem", "")) if name == "cons" else None
        self._elements.append((len(self._text), category[1] if category else None))

    def _close(self, name: str) -> None:
        start, category = self._elements.pop()
        self._in_sentence = self._in_sentence and name != "sentence"
        is_inner = any(outer for _, outer in self._elements)
        if category and is_inner and not self._account.keeps_nested:
            message = "a term lies inside another, and only the outermost is kept"
            self._account.announce_labels(self._line, f"{message}; {marked_text.NESTED_ADVICE}")
        elif category:
            self._terms.append(Span(start, len(self._text), category))
        elif name == "bibliomisc":
            self._document = self._text.strip()
        elif name == "sentence" and self._text.strip():
            self.records.append(self._record())

    def _add(self, text: str) -> None:
        self._text += text

    def _record(self) -> Record:
        tokens = list(_TOKEN.finditer(self._text))
        starts, stops = [token.start() for token in tokens], [token.end() for token in tokens]
        extents = [
            (bisect.bisect_right(stops, start), bisect.bisect_left(starts, stop), category)
            for start, stop, category in spans.in_order(self._terms[::-1])
        ]
        marked = [MarkedSpan(first, end, (x,)) for first, end, x in extents if first < end]
        if self._account.keeps_nested and len(marked) < len(extents):
            self._account.announce_labels(self._line, "a term that covers no text is left out")
        layer = marked if self._account.keeps_nested else self._apart(extents)
        labels = (label for [label] in spans.layer(layer, len(tokens), True))
        return Record(
            self.source,
            [self._line] * len(tokens),
            transpose(zip((token[0] for token in tokens), labels, strict=True)),
            document=self._document,
            marking=marked_text.marking(marked, True, self._account),
        )

    def _apart(self, extents: list[tuple[int, int, str]]) -> Iterator[MarkedSpan]:
        """Of two terms that share a token, the first keeps it."""
        free = 0
        for first, end, category in extents:
            if max(first, free) < end:
                yield MarkedSpan(max(first, free), end, (category,))
                free = end
            else:
                self._account.announce_labels(
                    self._line,
                    "a term lies within the last token of the term before it, and becomes part of "
                    "that one",
                )

    def _refuse_entity(self, name: str, *_: object) -> None:
        raise self._error(f"the entity {name} is not expanded; write its text in place")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.source}:{self.parser.CurrentLineNumber}: {cause}")
