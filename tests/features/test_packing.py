import numpy as np
import pytest

from jstruct.features import batching


@pytest.mark.parametrize("seed", range(10))
def test_every_sentence_stands_once_whole_and_in_order(seed):
    rng = np.random.default_rng(seed)
    lengths = np.append(
        rng.integers(0, 40, rng.integers(1, 200)), rng.choice([1, 128, 257, 3000], 2)
    )
    firsts = set((lengths.cumsum() - lengths)[lengths > 0])
    for_training = batching.pack_for_training(lengths, 300, 3, rng)
    assert all(len(each.token) % 3 == 0 for each in for_training)
    for packings in (for_training, list(batching.pack_for_prediction(lengths, 512))):
        tokens = np.concatenate([each.token.ravel() for each in packings])
        assert sorted(tokens[tokens < lengths.sum()]) == list(range(lengths.sum()))
        for token, start in packings:
            assert (start == np.isin(token, [*firsts, lengths.sum()])).all()
            assert start[:, 0].all()
            assert (np.diff(token, axis=1)[~start[:, 1:]] == 1).all()


def test_one_long_sentence_does_not_pad_the_short_ones():
    lengths = np.array([20] * 5000 + [100_000])
    packings = batching.pack_for_training(lengths, 4096, 1, np.random.default_rng(0))
    assert sum(each.token.size for each in packings) < 1.05 * lengths.sum()
