import numpy as np
import pytest

from jstruct.features import batching


def packed(lengths, tokens, devices, rng, shapes="tight"):
    plan = batching.training_plan(lengths, tokens)._replace(shapes=shapes)
    return [each.packing() for each in batching.batch(lengths, plan, devices, rng)]


@pytest.mark.parametrize("seed", range(10))
def test_every_sentence_stands_once_whole_and_in_order(seed):
    rng = np.random.default_rng(seed)
    lengths = np.append(
        rng.integers(0, 40, rng.integers(1, 200)), rng.choice([1, 128, 257, 3000], 2)
    )
    firsts = set((lengths.cumsum() - lengths)[lengths > 0])
    for_training = packed(lengths, 300, 3, rng)
    assert all(len(each.token) % 3 == 0 for each in for_training)
    others = [packed(lengths, 300, 3, rng, shapes) for shapes in ("rounded", "common", "fixed")]
    for packings in (for_training, *others, list(batching.pack_for_prediction(lengths, 512))):
        tokens = np.concatenate([each.token.ravel() for each in packings])
        assert sorted(tokens[tokens < lengths.sum()]) == list(range(lengths.sum()))
        for token, start in packings:
            assert (start == np.isin(token, [*firsts, lengths.sum()])).all()
            assert start[:, 0].all()
            assert (np.diff(token, axis=1)[~start[:, 1:]] == 1).all()


def test_one_long_sentence_does_not_pad_the_short_ones():
    lengths = np.array([20] * 5000 + [100_000])
    packings = packed(lengths, 4096, 1, np.random.default_rng(0))
    assert sum(each.token.size for each in packings) < 1.05 * lengths.sum()


@pytest.mark.parametrize("length", [2, 5, 12, 40, 70])
def test_common_shapes_pad_short_sentences_no_more_than_long_ones(length):
    lengths = np.full(7000 // length, length)
    packings = packed(lengths, 8192, 1, np.random.default_rng(0), "common")
    assert sum(each.token.size for each in packings) <= 2 * 8192


def test_all_shards_get_blocks_of_the_same_shapes():
    lengths = np.array([3, 300, 5, 7, 2, 9])
    plan = batching.training_plan(lengths, 64).for_shards(lengths, 2)
    first, second = (batching.batch(x, plan, keep_empty=True) for x in np.split(lengths, 2))
    assert [x.shape[1:] for x in first] == [x.shape[1:] for x in second] == [(9, 7), (300, 1)]


def test_sentences_that_are_dealt_each_have_a_row():
    plan = batching.Plan([4, 12], lambda steps: 2, "tight", "dealt")
    short, long = batching.batch(np.array([3, 9, 2, 4]), plan)
    assert (short.sentences().tolist(), long.sentences().tolist()) == ([[0, 3], [2, 4]], [[1]])
