"""Signs that a file was read as it is written, but not as it was meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from jstruct.corpus import spans
from jstruct.corpus.readers import headers, layout
from jstruct.corpus.readers.account import Account
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.corpus.textfiles import cells

_SAMPLE_TOKENS = 2000
_MAX_TAGS = 200  # A column with more different values holds words.
_LONG_SENTENCE = 200
_TABLES = "columns", "csv"


class Watch:
    """Collects evidence from each sentence of a file; `report` then announces what is suspect."""

    def __init__(self, account: Account, is_label_guessed: bool) -> None:
        self._account, self._is_label_guessed = account, is_label_guessed
        self._sentences = self._tokens = 0
        self._words: list[str] = []
        self._place = ""
        self._labels: dict[tuple[str, ...], str] = {}  # Each with the place of its first use.
        self._tags: dict[int, set[str]] = defaultdict(set)
        self._opening: list[Sequence[Candidates]] = []  # The labels of the first sentences.
        self._last: Candidates = ()  # The label that ended the sentence before.
        self._broken_spans: list[str] = []

    def see(self, sentence: Sentence) -> None:
        self._sentences, self._tokens = self._sentences + 1, self._tokens + len(sentence)
        if not self._place:
            self._place = sentence.place(0)
            self._refuse_texts(sentence)
        if len(self._words) < _SAMPLE_TOKENS and sentence.attributes is None:
            self._words += sentence.tokens[:_SAMPLE_TOKENS]
            for tags, column in enumerate(sentence.columns[1:], 1):
                self._tags[tags].update(column)
            self._opening.append(sentence.labels or ())
        labels = sentence.labels or ()
        if self._account.format in _TABLES:
            self._see_table(sentence)
        if not self._labels.keys() >= set(labels):
            for t, candidates in enumerate(labels):
                if candidates not in self._labels:
                    self._labels[candidates] = sentence.place(0, t)

    def report(self) -> None:
        account, words = self._account, self._words
        places = {label: x for labels, x in reversed(self._labels.items()) for label in labels}
        for first, second in _look_alike(reversed(places)):
            message = f"the labels {first!r} and {second!r} look alike, but are read as two"
            account.announce_labels(places[second], message)
        for tags in self._tags.values():
            if len(tags) <= _MAX_TAGS and 2 * sum(map(str.isupper, tags)) > len(tags):
                for first, second in _look_alike(sorted(tags)):
                    message = f"the inputs {first!r} and {second!r} look alike, but are read as two"
                    account.announce(None, message)

        if self._broken_spans and spans.detect_scheme(self._opening) == "iob2":
            for place in self._broken_spans:
                message = "a span seems to go on here, but the line before ends the sentence"
                account.announce_labels(place, message)
        if len(places) > 1 and all(map(str.isdecimal, places)):
            message = "the labels are numbers, so no spans are scored; --label_names names them"
            account.announce_labels(self._place, message)
        elif example := spans.other_spelling(places):
            account.announce_labels(
                places[example],
                f"labels such as {example!r} are plain tags to a model, which knows spans only as "
                "B-X, I-X and O; `eval --scheme=iob2` scores them as spans",
            )
        else:
            self._report_odd_labels(places)
        if account.format in _TABLES and self._sentences == 1 and self._tokens > _LONG_SENTENCE:
            account.announce(
                None,
                f"all {self._tokens:,} tokens are one sentence; put blank lines between sentences, "
                "or call the column that numbers them sentence_id",
            )
        if len(words) > 2 and account.format in _TABLES and all(map(_is_number, words)):
            message = "the first input column has only numbers; --columns can name the words"
            account.announce(self._place, message)
        decomposed = [x for x in words if not x.isascii() and _is_decomposed(x)]
        if decomposed:
            account.announce(
                None,
                f"accents are stored as separate characters (NFD), as in {decomposed[0]!r}, so "
                "such words differ from the same ones typed in the usual way",
            )

    def _report_odd_labels(self, places: dict[str, str]) -> None:
        account = self._account
        odd = [label for label in places if label != spans.OUTSIDE and spans.split(label)[0] == "O"]
        brackets = [x for x in odd if x.count("(") != x.count(")") and any(map(str.isalnum, x))]
        if odd and _mark_spans(places.keys() - odd) and 2 * len(odd) < len(places):
            message = f"the label {odd[-1]!r} is neither O nor part of a span, as the others are"
            account.announce_labels(places[odd[-1]], message)
        elif 2 * len(brackets) > len(places):
            message = f"spans written as {brackets[0]!r} are not understood, and are plain tags"
            account.announce_labels(places[brackets[0]], f"{message}; write B-X, I-X and O")
        elif odd and self._is_label_guessed and account.layout is not None:
            for position, values in [(0, set(self._words)), *self._tags.items()]:
                if _mark_spans(values):
                    column = layout.name(account.layout, account.layout.inputs[position])
                    message = f"{column} is read as input, but has spans; see --label_column"
                    account.announce_labels(None, message)

    def _see_table(self, sentence: Sentence) -> None:
        if "" in sentence.tokens:
            place = sentence.place(0, sentence.tokens.index(""))
            self._account.announce(place, "a token is empty")
        first, last = (sentence.labels[0], sentence.labels[-1]) if sentence.labels else ((), ())
        if (
            len(first) == len(self._last) == 1
            and first[0].startswith("I-")
            and spans.may_follow(self._last[0], first[0], "iob2")
        ):
            self._broken_spans.append(sentence.place(0))
        self._last = last

    def _refuse_texts(self, sentence: Sentence) -> None:
        """A table with a whole text in each row would be one long sentence of such tokens."""
        if self._account.format not in _TABLES or sentence.record is None:
            return
        first_row = (column[0] for column in sentence.record.fields)
        has_json = any(
            re.match(r"""\[\s*(?:\{\s*["']|\[\s*\d|["'].*["'],)""", x) for x in first_row
        )
        # In a table of ids and texts, a model may take the ids for its tokens.
        names = [name.lower() for name in sentence.record.names]
        has_ids = (
            "text" in names
            and headers.Role.WORD not in map(headers.role, names)
            and all(any(map(str.isdigit, token)) for token in sentence.tokens)
        )
        column = sentence.record.fields[names.index("text")] if has_ids else sentence.tokens
        texts = sum(cell.count(" ") > 2 for cell in column)
        are_texts = has_json or (texts > 1 and 2 * texts > len(sentence))
        if are_texts and not self._account.is_format_given:
            raise self._account.error(
                self._place,
                "each row here seems to hold a whole text, and a table needs a token in each; "
                "paste the texts into a .txt file, or with their spans write JSON lines of "
                f'"text" and "spans"; or give --format={self._account.format} if these are tokens',
            )


def _mark_spans(labels: set[str]) -> bool:
    return spans.OUTSIDE in labels and len(labels) > 1 and all(map(spans.is_span_label, labels))


def _look_alike(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs that differ only in letter case, width, the form of an accent or a final point."""
    seen: dict[str, str] = {}
    pairs = []
    for name in names:
        key = cells.folded(name).strip()
        key = key.removesuffix(".") if key[:1].isalpha() else key
        if seen.setdefault(key, name) != name and any(map(str.isalpha, key)):
            pairs.append((seen[key], name))
    return pairs[:3]


def _is_number(word: str) -> bool:
    return word.replace("-", "").replace(".", "").isdecimal()


def _is_decomposed(word: str) -> bool:
    return len(unicodedata.normalize("NFC", word)) < len(word)
