"""Long n-best lists."""

import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from jstruct import InputError
from jstruct.config import machine
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding import nbest
from jstruct.decoding.chains import ChainScores

WORDS = ["2", "ripe", "plums", ",", "cut", "in", "half", "and", "1", "cup", "of", "cold", "water"]


@pytest.mark.parametrize("seed", range(24))
def test_the_list_is_the_sorted_enumeration(seed):
    """With ties, forbidden parts, and transitions that depend on the token."""
    rng = np.random.default_rng(seed)
    size, lengths = 2 + seed % 3, rng.integers(0, 7, 3)

    def drawn(*shape):
        return np.float32(rng.integers(-2, 3, shape) if seed % 4 == 0 else rng.normal(0, 3, shape))

    unary, transition = drawn(lengths.sum(), size), drawn(size, size)
    unary[:, 1:][rng.random((len(unary), size - 1)) < 0.2] = -np.inf
    transition[1:][rng.random((size - 1, size)) < 0.3] = -np.inf
    pairs = np.array([1, size, size * size - 1, size * size]) if seed % 2 else None
    edges = drawn(len(unary), 4) if seed % 2 else None

    def score(first, path):
        terms = [unary[first + t, label] for t, label in enumerate(path)]
        for t, (i, j) in enumerate(itertools.pairwise(path), first + 1):
            terms += [transition[i, j], *(() if edges is None else edges[t, pairs == i * size + j])]
        return sum(map(float, terms))

    lists = chain_decoding.best_paths(ChainScores(unary, transition, edges, pairs, lengths), 10**30)
    for first, length, listed in zip(lengths.cumsum() - lengths, lengths, lists, strict=True):
        every = {x: score(first, x) for x in itertools.product(range(size), repeat=length)}
        truth = {path: total for path, total in every.items() if total > -np.inf}
        paths = [tuple(path) for path, _ in listed]
        assert sorted(paths) == sorted(truth)
        assert paths[0] == max(truth, key=truth.get)
        assert_allclose([truth[x] for x in paths], sorted(truth.values())[::-1], atol=1e-4)
        assert_allclose([p for _, p in listed], softmax([truth[x] for x in paths]), rtol=1e-4)
        if length:
            masks = unary[first : first + length] > -np.inf, transition > -np.inf
            assert nbest.count_paths(*masks, 50) == min(len(truth), 50)


@pytest.mark.parametrize("seed", range(5))
def test_scores_may_depend_on_two_labels_before(seed):
    steps = np.random.default_rng(seed).normal(size=(6, 3, 3, 3))
    ahead = steps.copy()
    for t in range(4, -1, -1):
        ahead[t] += ahead[t + 1].max(2)
    truth = {
        path: sum(steps[t][(0, 0, *path)[t : t + 3]] for t in range(6))
        for path in itertools.product(range(3), repeat=6)
    }
    found = nbest.best_first(lambda t, history: ahead[t][history], 6, (0, 0))
    assert [tuple(path) for path, _ in found] == sorted(truth, key=truth.get, reverse=True)


def test_a_long_list_begins_as_a_short_one_and_takes_little_memory(tagger):
    [few] = tagger.predict_nbest([WORDS], chain_decoding.FEW_PATHS, valid=True)
    tracemalloc.start()
    [many] = tagger.predict_nbest([WORDS], 10_000, valid=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len({tuple(path.labels) for path in many}) == 10_000
    assert [path.labels for path in many[: len(few)]] == [path.labels for path in few]
    assert_allclose([p for _, p in many[: len(few)]], [p for _, p in few], rtol=1e-3)
    assert peak < 1000 * len(many)


def test_a_list_that_is_too_long_is_refused_unless_there_are_few_paths(
    cli, write, tagger, model, segmenter, monkeypatch
):
    path = write("salt\n\n" + "\n".join(WORDS))
    message = cli("predict", path, f"--model={model}", "--nbest=1000000000", status=1).err
    assert f"{path}:3: the 1,000,000,000 best paths" in message and "at most 550,072" in message
    given = [None, None, *["O"] * (len(WORDS) - 2)]
    [paths] = tagger.predict_nbest([WORDS], 10**9, constrain=[given])
    assert len(paths) == len(tagger.labels) ** 2
    with pytest.raises(InputError, match=r"sentence 1: .* too many to hold"):
        segmenter.predict_nbest(["猫", "猫が公園で走る。" * 5], 10**9)
    monkeypatch.setattr(machine, "memory", lambda: 1 << 30)
    with pytest.raises(InputError, match="a few sentences at a time"):
        tagger.predict_nbest([WORDS] * 100, 100_000)


def test_a_segmenter_lists_every_segmentation(cli, write, segmenter_file):
    lines = cli(
        "predict", write("猫が公園で走る。\n"), f"--model={segmenter_file}", "--nbest=100000"
    )
    heads, texts = lines.out.splitlines()[::2], lines.out.splitlines()[1::2]
    assert len(set(texts)) == len(texts) == 2**7
    assert sum(float(head.split()[2]) for head in heads) == pytest.approx(1, abs=1e-4)
