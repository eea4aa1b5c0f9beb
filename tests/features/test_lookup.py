"""Every way of finding features gives those of the expanded strings."""

import random
from collections import Counter

import numpy as np
import pytest

from jstruct.corpus.sentence import Sentence
from jstruct.features import vocabulary
from jstruct.features.expansion import Expansion
from jstruct.features.templates import template
from jstruct.features.vocabulary import Vocabulary, collect, feature_ids

TEXT = """
U0:%x[0,0]
U1:%lower[-2,0]!
U2:%x[0,1]/%x[1,1]
U3:%x[-1,0]%x[0,0]%x[1,0]%x[2,0]
U4:
"""
LINES = template.parse(TEXT, "the template").unary


def corpus(lengths, seed=0):
    rng = random.Random(seed)
    words = ["a", "A", "ab", "b", "_B-1", "é"]
    return [Sentence(tuple(tuple(rng.choices(x, k=n)) for x in (words, "XY"))) for n in lengths]


def strings(sentences):
    """[lines, tokens], by hand."""
    found = []
    for sentence in sentences:
        words, tags = (["_B-2", "_B-1", *column, "_B+1", "_B+2"] for column in sentence.columns)
        for t in range(2, len(sentence) + 2):
            before = words[t - 2].lower() if t >= 4 else words[t - 2]
            pair, run = f"{tags[t]}/{tags[t + 1]}", "".join(words[t - 1 : t + 3])
            found.append([f"U0:{words[t]}", f"U1:{before}!", f"U2:{pair}", f"U3:{run}", "U4:"])
    return np.array(found, object).T


@pytest.mark.parametrize("bits", [64, 6])
@pytest.mark.parametrize("lengths", [[3, 5], [1, 0, 40] * 8], ids=["by place", "by value"])
def test_collecting_counts_and_numbers_the_strings(lengths, bits, monkeypatch):
    monkeypatch.setattr(vocabulary, "_MANY_PLACES", 10)
    sentences, rng = corpus(lengths), np.random.default_rng(0)
    expansion, expected = Expansion(sentences, LINES), strings(sentences)
    assert (expansion.tabulated(LINES[2]) is None) == (len(lengths) == 2)
    where, always = rng.random((2, expansion.size)) < [[0.7], [0.1]]
    found, ids = collect(expansion, LINES, where, 3, Vocabulary.of([], bits), always & where)

    def key(name):
        return int(Vocabulary.of([name], bits).keys[0])

    counts = Counter(map(key, expected[:, where].ravel()))
    kept = {*(x for x, n in counts.items() if n >= 3), *map(key, expected[:, always & where].flat)}
    assert found.keys.tolist() == sorted(kept)
    numbers = found.find(expected.ravel().tolist()).reshape(expected.shape)
    assert (ids == np.where(where, numbers, len(found))).all()


@pytest.mark.parametrize("length", [1, 2, 5, 64, 65])
def test_sentences_alone_share_only_what_their_length_decides(length):
    sentences = corpus([length] * 3, seed=length)
    known = Vocabulary.of(strings(sentences).ravel().tolist())
    for sentence in sentences:
        for read, asked in ((LINES, LINES), (LINES, LINES[1:3]), (LINES[1:3], LINES[1:3])):
            ids = feature_ids(Expansion([sentence], read), asked, known)
            rows = [LINES.index(line) for line in asked]
            assert (known.names()[ids] == strings([sentence])[rows]).all()
