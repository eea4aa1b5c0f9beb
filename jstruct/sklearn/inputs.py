"""The estimator's `X` and `y` as sentences."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from jstruct.corpus import attributes
from jstruct.corpus.attributes import Attributes
from jstruct.corpus.sentence import Candidates, Sentence, from_probabilities
from jstruct.errors import InputError
from jstruct.models.tagging import ready_made

Names = dict[str, Hashable]  # The caller's label for each of the tagger's.
_NOTHING: Any = object()


def sentences(
    X: Any, y: Any, names: Names, lengths: Any = None, weights: Any = None
) -> list[Sentence]:
    """Reads each generator once, and keeps no dict. New labels are added to `names`."""
    if lengths is not None:
        X, y = _cut(X, lengths, "X"), None if y is None else _cut(y, lengths, "y")
    elif scipy.sparse.issparse(X):
        raise InputError("X is one matrix, so its sentences' `lengths` are needed")
    rows = (
        itertools.repeat(None) if y is None else iter(_iterable(y, "y", "a list for each sentence"))
    )
    weighing, result = itertools.repeat(1.0) if weights is None else iter(weights), []
    known = attributes.KnownFeatures()
    for number, tokens in enumerate(_iterable(X, "X", "a list of sentences")):
        own = _attributes(ready_made.unwrapped(tokens), f"sentence {number}", known)
        row, weight = next(rows, _NOTHING), next(weighing, -1)
        if row is _NOTHING:
            raise InputError(f"sentence {number} is in X but not in y")
        if not 0 <= weight < np.inf:
            raise InputError(f"sentence {number} needs a sample_weight of 0 or more")
        labels = None if y is None else _labels(row, len(own.counts), number, names)
        result.append(
            Sentence((("",) * len(own.counts),), labels, attributes=own, weight=float(weight))
        )
    if y is not None and next(rows, _NOTHING) is not _NOTHING:
        raise InputError(f"sentence {len(result)} is in y but not in X")
    return result


def _attributes(tokens: object, place: str, known: attributes.KnownFeatures) -> Attributes:
    if not scipy.sparse.issparse(tokens):
        return known.of_tokens(
            _iterable(tokens, place, "a list with the features of each token"), place
        )
    rows = scipy.sparse.csr_array(tokens)
    return attributes.checked(
        list(map(str, rows.indices.tolist())), rows.data, np.diff(rows.indptr), place
    )


def _labels(row: object, size: int, number: int, names: Names) -> tuple[Candidates, ...]:
    given = list(
        _iterable(row, f"the labels of sentence {number}", "a list with one for each token")
    )
    if len(given) != size:
        raise InputError(f"sentence {number} has {size} tokens but {len(given)} labels")
    if all(type(label) is str and type(names.get(label)) is str for label in given):
        return tuple(zip(given, strict=True))
    labels = []
    for t, label in enumerate(given):
        if isinstance(label, Mapping):
            named = {_name(x, number, names): p for x, p in label.items()}
            labels.append(from_probabilities(named, f"the label of sentence {number}, token {t}"))
        else:
            several = label if isinstance(label, set | frozenset | list | tuple) else [label]
            options = {_name(x, number, names) for x in several if x is not None}
            labels.append(tuple(sorted(options)))
    return tuple(labels)


def _name(label: object, number: int, names: Names) -> str:
    """The tagger's name for one of the caller's labels."""
    label = label.item() if isinstance(label, np.generic) else label
    if not isinstance(label, str | int) or names.setdefault(str(label), label) != label:
        raise InputError(
            f"sentence {number} has the label {label!r}; expected all strings or all integers, "
            "sets of them, dicts from them to probabilities, or None"
        )
    return str(label)


def _cut(rows: Any, lengths: Any, name: str) -> Iterator[Any]:
    rows = scipy.sparse.csr_array(rows) if scipy.sparse.issparse(rows) else rows
    size = rows.shape[0] if hasattr(rows, "shape") else len(rows)
    bounds = [0, *np.cumsum(lengths).tolist()]
    if bounds[-1] != size or min(lengths, default=0) < 0:
        raise InputError(f"the lengths add up to {bounds[-1]}, but {name} has {size} rows")
    return (rows[start:stop] for start, stop in itertools.pairwise(bounds))


def _iterable(value: object, what: str, expected: str) -> Iterable[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{what}: got {repr(value)[:60]}; expected {expected}")
    return value
