"""Tokens that are dicts or lists of features, for a tagger that was trained on such."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jstruct.corpus import attributes
from jstruct.corpus.lists import Data, Tokens
from jstruct.corpus.sentence import Sentence


def as_sentences(data: Data) -> Data:
    """Turns lists of features into sentences. All else is left to `lists.sentences`."""
    if isinstance(data, str | bytes | os.PathLike | Mapping) or not isinstance(data, Iterable):
        return data
    return _each(data)


def unwrapped(tokens: Any) -> Any:
    """python-crfsuite's `ItemSequence` cannot be iterated itself."""
    return tokens.items() if type(tokens).__name__ == "ItemSequence" else tokens


def _each(data: Iterable[Tokens | os.PathLike[str]]) -> Iterator[Tokens]:
    known = attributes.KnownFeatures()
    for number, tokens in enumerate(data):
        tokens = unwrapped(tokens)
        if isinstance(tokens, str | bytes | Mapping) or not isinstance(tokens, Iterable):
            yield tokens
            continue
        features = known.of_tokens(tokens, f"sentence {number}")
        yield Sentence((("",) * len(features.counts),), attributes=features)
