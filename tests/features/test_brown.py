import itertools

import numpy as np
import pytest
import scipy.sparse

from jstruct.features import brown


def quality(pairs, sizes, clusters):
    counts = np.array([[pairs[np.ix_(a, b)].sum() for b in clusters] for a in clusters])
    size = np.array([sizes[each].sum() for each in clusters])
    return (counts * np.log(np.maximum(counts, 1) / np.outer(size, size))).sum()


def merged(pairs, sizes, clusters):
    """The best merge, by trying every one."""
    options = (
        [*(each for each in clusters if each not in pair), pair[0] + pair[1]]
        for pair in itertools.combinations(clusters, 2)
    )
    return max(options, key=lambda option: quality(pairs, sizes, option))


@pytest.mark.parametrize("seed", range(5))
def test_each_merge_is_the_one_that_keeps_most_information(seed):
    rng, size, count = np.random.default_rng(seed), 14, 5
    pairs = rng.integers(1, 200, (size, size)) * (rng.random((size, size)) < 0.6)
    sizes = pairs.sum(1) + 1
    clusters = []
    for symbol in np.argsort(-sizes, kind="stable").tolist():
        clusters.append([symbol])
        if len(clusters) > count:
            clusters = merged(pairs, sizes, clusters)

    paths, information = brown.cluster(scipy.sparse.csr_array(pairs), sizes, count)
    assert information == pytest.approx(
        quality(pairs, sizes, clusters) / pairs.sum() + np.log(sizes.sum() ** 2 / pairs.sum())
    )
    prefixes = {path[:n] for path in paths for n in range(len(path) + 1)}
    nodes = {frozenset(i for i, path in enumerate(paths) if path.startswith(x)) for x in prefixes}
    expected = set(map(frozenset, clusters))
    while len(clusters) > 1:
        clusters = merged(pairs, sizes, clusters)
        expected.add(frozenset(clusters[-1]))
    assert nodes == expected


def test_symbols_that_never_occur_get_no_cluster():
    pairs = scipy.sparse.csr_array(np.diag([2, 0]))
    assert brown.cluster(pairs, np.array([3, 0]), 10)[0] == ["0", ""]
