"""Finding the entries of a word list in many sequences at once."""

import itertools
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Indices
from jstruct.corpus.formats.dictionaries import word_lists
from jstruct.errors import InputError
from jstruct.features.expansion import coded
from jstruct.features.fingerprints import Fingerprints, fingerprints
from jstruct.features.vocabulary import Vocabulary
from jstruct.files import FilePath

Units = Sequence[str]  # Characters, or tokens.


class Matches(NamedTuple):
    """Entries that were found. Places are counted over all the sequences laid end to end."""

    start: Indices
    stop: Indices
    entry: Indices


class Dictionary:
    """Entries as sequences of units, which match regardless of width (NFKC).

    All places are extended by a unit at a time, and those that begin no entry drop out. So this is
    a walk down a trie whose nodes are fingerprints, in a few array operations for each level.

    >>> Dictionary(["東京", "京都", "ＡＢ"]).find(["東京都", "AB"]).entry.tolist()
    [0, 1, 2]
    """

    def __init__(self, entries: Sequence[Units]) -> None:
        (keys, shifts), ends = _encode(entries)
        lengths = np.diff(ends, prepend=0)
        whole, prefixes = np.zeros(len(entries), np.uint64), [np.empty(0, np.uint64)]
        for depth in range(lengths.max(initial=0)):
            going = np.flatnonzero(lengths > depth)
            at = ends[going] - lengths[going] + depth
            whole[going] = whole[going] * shifts[at] + keys[at]
            prefixes.append(whole[going])
        self._nodes = Vocabulary(np.unique(np.concatenate(prefixes)), b"")
        # For each entry, the first one that is spelt like it.
        self._entry = np.full(len(self._nodes) + 1, -1)
        nodes = self._nodes.lookup(whole)
        self._entry[nodes[::-1]] = np.arange(len(entries))[::-1]
        self.first_alike: Indices = self._entry[nodes]

    def find(self, sequences: Sequence[Units]) -> Matches:
        """Every occurrence, overlapping ones too, the shorter first."""
        (keys, shifts), ends = _encode(sequences)
        limit = ends.repeat(np.diff(ends, prepend=0))
        start, node = np.arange(len(keys)), np.zeros(len(keys), np.uint64)
        matches = [Matches(start[:0], start[:0], start[:0])]
        for depth in itertools.count():
            if not len(start):
                break
            node = node * shifts[start + depth] + keys[start + depth]
            ids = self._nodes.lookup(node)
            known = ids < len(self._nodes)
            complete = known & (self._entry[ids] >= 0)
            matches.append(
                Matches(start[complete], start[complete] + depth + 1, self._entry[ids[complete]])
            )
            going = known & (start + depth + 1 < limit[start])
            start, node = start[going], node[going]
        return Matches(*map(np.concatenate, zip(*matches, strict=True)))


def read_words(source: FilePath | Iterable[FilePath], encoding: str | None = None) -> list[str]:
    """The words of a list or of an analyser's dictionary, each once.

    `source` is a path, or words and `Path`s.
    """
    if not isinstance(source, str) and isinstance(source, Iterable):
        lists = ([x] if isinstance(x, str) else read_words(x, encoding) for x in source)
        return list(dict.fromkeys(word for words in lists for word in words if word))
    words = read_words(word_lists.read(source, encoding))
    if not words:
        raise InputError(f"{source}: the word list is empty; write a word on each line")
    return words


def _encode(sequences: Sequence[Units]) -> tuple[Fingerprints, Indices]:
    """Each unit's fingerprint, with a mark after it, and where each sequence ends."""
    codes, units = coded(list(itertools.chain.from_iterable(sequences)))
    keys, shifts = fingerprints([unicodedata.normalize("NFKC", unit) + "\0" for unit in units])
    ends = np.fromiter(map(len, sequences), np.intp, len(sequences)).cumsum()
    return Fingerprints(keys[codes], shifts[codes]), ends
