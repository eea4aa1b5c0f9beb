"""The ready-made features of many sentences, as arrays."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jstruct.arrays import Floats
from jstruct.corpus.attributes import SharedNames
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.features.expansion import Coded, coded
from jstruct.features.vocabulary import Ids, Vocabulary


class Gathered(NamedTuple):
    names: list[str]
    codes: Ids  # [K, N]: each token's k-th attribute, or one past the last name.
    values: Floats  # [K, N]
    vector_names: list[str]  # Of each element, as `name:index`.
    vectors: Floats  # [N, elements]

    def ids(self, vocabulary: Vocabulary) -> Ids:
        return np.append(vocabulary.find(self.names), np.int32(len(vocabulary)))[self.codes]


def gather(sentences: Sequence[Sentence]) -> Gathered:
    for number, sentence in enumerate(sentences):
        if len(sentence) and sentence.attributes is None:
            raise InputError(
                f"{sentence.place(number)}: the model reads CRFsuite's attributes, and this has "
                "columns; check --format"
            )
    given = [each.attributes for each in sentences if each.attributes is not None]
    flat, names = _coded([each.names for each in given if len(each.names)])
    counts = np.concatenate([np.empty(0, np.intp), *(each.counts for each in given)])
    used = np.arange(max(counts.max(initial=0), 1)) < counts[:, None]
    codes, values = np.full(used.shape, len(names), np.int32), np.ones(used.shape, np.float32)
    codes[used] = flat
    values[used] = np.concatenate([np.empty(0, np.float32), *(x.values for x in given)])

    sizes = {name: rows.shape[1] for each in given for name, rows in each.vectors.items()}
    first = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
    vectors, at = np.zeros((len(counts), sum(sizes.values())), np.float32), 0
    for number, each in enumerate(given):
        for name, rows in each.vectors.items():
            if rows.shape[1] != sizes[name]:
                raise InputError(f"sentence {number}: the vector {name!r} has another size later")
            vectors[at : at + len(rows), first[name] : first[name] + sizes[name]] = rows
        at += len(each.counts)
    elements = [f"{name}:{d}" for name, size in sizes.items() for d in range(size)]
    return Gathered(names, codes.T.copy(), values.T.copy(), elements, vectors)


def _coded(names: Sequence[list[str] | SharedNames]) -> Coded:
    """All the names, end to end. Those of a shared list are looked up only once each."""
    shared = [each for each in names if isinstance(each, SharedNames)]
    if len(shared) < len(names) or len({id(each.table) for each in shared}) != 1:
        return coded(list(itertools.chain.from_iterable(names)))
    table, places = shared[0].table, np.concatenate([each.places for each in shared])
    is_used = np.zeros(len(table), bool)
    is_used[places] = True
    codes, distinct = coded(list(itertools.compress(table, is_used.tolist())))
    return Coded(codes.take(is_used.cumsum() - 1).take(places), distinct)
