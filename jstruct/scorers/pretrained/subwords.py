"""From tokens to a transformer's rows of subwords, and back.

Tokens are joined into running text, which is what the encoder was trained on. A token then owns
the subwords whose characters overlap its own, so a subword may belong to several tokens.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.scorers.pretrained.base import Tokens

# Thai, Lao, Burmese, Khmer, and Chinese and Japanese with their punctuation.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff"
    "\uff00-\uff9f\U00020000-\U0003ffff]"
)
_SURROGATE = re.compile("[\ud800-\udfff]")
_MARGIN = 8  # A window gives this fraction of itself, at each cut end, to context alone.


class Rows(NamedTuple):
    """[B, S] each: the arguments of a `Transformer`. Padding is zeros."""

    ids: Any
    positions: Any
    segments: Any


class Pooling(NamedTuple):
    """For each pair of a token and one of its subwords. Padding is zeros."""

    token: Any
    row: Any  # Where the subword stands.
    step: Any
    share: Any  # One over the number of the token's subwords.


class Subwords(NamedTuple):
    """One sentence."""

    windows: list[Indices]  # What the encoder reads, with special tokens. Most sentences have one.
    # Where each subword is taken from, among the positions of all the windows end to end.
    places: Indices
    first: Indices  # For each token, its first subword and how many it has: at least one.
    counts: Indices

    @property
    def size(self) -> int:
        return sum(map(len, self.windows))


class Tokeniser:
    def __init__(self, definition: bytes, longest: int, vocabulary: int, place: str) -> None:
        """`definition` is a tokenizer.json. A window has at most `longest` positions."""
        import tokenizers

        try:
            self._tokenizer = tokenizer = tokenizers.Tokenizer.from_str(definition.decode())
        except Exception as error:  # It raises nothing more specific.
            raise InputError(
                f"{place}: tokenizer.json cannot be read ({error}); download it again"
            ) from None
        if tokenizer.get_vocab_size(with_added_tokens=False) > vocabulary:
            raise InputError(
                f"{place}: the tokenizer has more subwords than the encoder has vectors; "
                "take both from the same model"
            )
        tokenizer.no_padding()
        tokenizer.no_truncation()
        tokenizer.encode_special_tokens = True  # A user's "[SEP]" is text like any other.
        framed = tokenizer.encode("a")
        inside = [k for k, sequence in enumerate(framed.sequence_ids) if sequence is not None]
        self._opening, self._closing = framed.ids[: inside[0]], framed.ids[inside[-1] + 1 :]
        self._room = longest - len(self._opening) - len(self._closing)
        self._vocabulary, self._filler = vocabulary, tokenizer.encode(" .").ids[inside[0]]

    def split(self, sentences: Sequence[Tokens], characters: bool) -> list[Subwords]:
        texts = [joined(tokens, characters) for tokens in sentences]
        found = self._tokenizer.encode_batch([text for text, _ in texts], add_special_tokens=False)
        return [self._aligned(each, spans) for each, (_, spans) in zip(found, texts, strict=True)]

    def _aligned(self, encoding: Any, spans: Indices) -> Subwords:
        ids = np.array(encoding.ids or [self._filler], np.intp)
        ids[ids >= self._vocabulary] = self._filler  # Added to the tokenizer, but never trained.
        starts, stops = np.maximum.accumulate(np.array(encoding.offsets or [(0, 0)])).T
        first = np.searchsorted(stops, spans[0], "right")
        counts = np.searchsorted(starts, spans[1]) - first
        # A token that the tokenizer drops, such as a control character, gets the subword before it.
        first = np.where(counts > 0, first, np.maximum(first - 1, 0))

        windows, places, offset = [], [], len(self._opening)
        for start, stop, kept in _windows(len(ids), self._room):
            windows.append(np.r_[self._opening, ids[start:stop], self._closing].astype(np.intp))
            places.append(offset + np.arange(*kept) - start)
            offset += len(windows[-1])
        return Subwords(windows, np.concatenate(places), first, np.maximum(counts, 1))


def joined(tokens: Tokens, characters: bool) -> tuple[str, Indices]:
    """The text, and [2, tokens]: where each token starts and stops in it.

    It opens with a space, without which RoBERTa takes the first word for the rest of another.

    >>> joined(["New", "York", "に", "行く"], characters=False)[0]
    ' New Yorkに行く'
    """
    pieces = [" " + token for token in tokens[:1]] + [
        after if characters or _UNSPACED.search(before[-1:] + after[:1]) else " " + after
        for before, after in itertools.pairwise(tokens)
    ]
    stops = np.cumsum([len(piece) for piece in pieces], dtype=np.intp)
    starts = stops - np.array([len(token) for token in tokens], np.intp)
    return _SURROGATE.sub("\ufffd", "".join(pieces)), np.stack([starts, stops])


def in_rows(windows: Sequence[Indices], rows: Sequence[Sequence[int]], steps: int) -> Rows:
    """Each row has the windows with its numbers, end to end."""
    result = Rows(*np.zeros((3, len(rows), steps), np.int32))
    for row, members in enumerate(rows):
        start = 0
        for segment, ids in enumerate((windows[k] for k in members), 1):
            own = row, slice(start, start + len(ids))
            result.ids[own], result.positions[own] = ids, np.arange(len(ids))
            result.segments[own] = segment
            start += len(ids)
    return result


def packed(sentences: Sequence[Subwords], steps: int) -> tuple[Rows, Pooling]:
    """The sentences in as few rows of `steps` as hold them. Tokens are counted end to end."""
    windows = [window for sentence in sentences for window in sentence.windows]
    sizes = np.array(list(map(len, windows)), np.intp)
    rows = batching.fill_rows(sizes, np.arange(len(sizes)), steps)
    begins = np.zeros(len(windows), np.intp)  # If all rows are read as one line.
    for number, members in enumerate(rows):
        begins[members] = number * steps + sizes[members].cumsum() - sizes[members]
    in_line = _ranges(begins, sizes)

    nothing, offsets = [np.empty(0, np.intp)], np.cumsum([0, *(each.size for each in sentences)])
    pairs = zip(sentences, offsets, strict=False)
    places = np.concatenate(nothing + [offset + owned(each) for each, offset in pairs])
    counts = np.concatenate(nothing + [each.counts for each in sentences])
    numbers = np.arange(len(counts)).repeat(counts), *np.divmod(in_line[places], steps)
    share = (1 / counts).repeat(counts).astype(np.float32)
    token, row, step = (each.astype(np.int32) for each in numbers)
    return in_rows(windows, rows, steps), Pooling(token, row, step, share)


def owned(sentence: Subwords) -> Indices:
    """The places of the first token's subwords, then of the second's, and so on."""
    return sentence.places[_ranges(sentence.first, sentence.counts)]


def _ranges(starts: Indices, counts: Indices) -> Indices:
    return (starts - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())


def _windows(length: int, room: int) -> list[tuple[int, int, tuple[int, int]]]:
    """The start and stop of each window, and the subwords that are taken from it.

    >>> _windows(20, room=16)
    [(0, 12, (0, 10)), (8, 20, (10, 20))]
    """
    if length <= room:
        return [(0, length, (0, length))]
    margin = room // _MARGIN
    count = -(-length // (room - 2 * margin))
    cuts = [length * k // count for k in range(count + 1)]
    return [
        (max(first - margin, 0), min(stop + margin, length), (first, stop))
        for first, stop in itertools.pairwise(cuts)
    ]
