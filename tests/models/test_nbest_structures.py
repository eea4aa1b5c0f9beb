"""The n-best lists of phrase taggers and parsers, against enumeration."""

import functools
import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import jstruct
from jstruct import InputError
from jstruct.corpus import phrases
from jstruct.decoding import lattice_nbest, tree_nbest
from jstruct.features.lattices.lattice_graph import AFTER, BEFORE, LatticeGraph

STORED = Path(__file__).parents[1] / "released/version-1"
TREES, PARSER, PHRASES = (
    STORED / name for name in ("trees.cabocha", "parser.model", "phrase-tagger.model")
)
WORDS = ["2", "cups", "olive", "oil", ",", "chopped"]


def assert_is_the_sorted_enumeration(listed, scores):
    truth = {structure: score for structure, score in scores.items() if score > -np.inf}
    structures = [tuple(structure) for structure, _ in listed]
    assert sorted(structures) == sorted(truth)
    in_order = [truth[each] for each in structures]
    assert_allclose(in_order, sorted(truth.values(), reverse=True), atol=1e-4)
    assert_allclose([p for _, p in listed], softmax(in_order), rtol=1e-4)


def drawn(rng, seed, shape):
    """Every third seed has ties, and every third scores that are far apart."""
    if seed % 3 == 0:
        return np.float32(rng.integers(-1, 2, shape))
    return np.float32(rng.normal(0, 2 if seed % 3 == 1 else 20, shape))


@functools.cache
def every_tree(size, projective):
    def is_tree(heads):
        for word in range(1, size + 1):
            for _ in range(size):
                word = word and heads[word - 1]
            if word:
                return False
        arcs = [sorted(arc) for arc in enumerate(heads, 1)]
        crossing = any(a < c < b < d for a, b in arcs for c, d in arcs)
        return heads.count(0) == 1 and not (projective and crossing)

    return list(filter(is_tree, itertools.product(range(size + 1), repeat=size)))


@pytest.mark.parametrize("projective", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_trees_are_listed_as_enumeration_sorts_them(seed, projective):
    rng, size = np.random.default_rng(seed), 1 + seed % 5
    arcs, trees = drawn(rng, seed, (size + 1, size + 1)), every_tree(size, projective)
    forbidden = rng.random(arcs.shape) < seed // 5 / 5
    forbidden[trees[rng.integers(len(trees))], range(1, size + 1)] = False
    arcs[forbidden | np.eye(size + 1, dtype=bool)] = arcs[:, 0] = -np.inf
    ranking = tree_nbest.ranking(arcs, projective)
    listed = list(ranking.structures)
    assert ranking.size == len(listed)
    scores = {x: arcs[x, range(1, size + 1)].sum(dtype=float) for x in trees}
    assert_is_the_sorted_enumeration(listed, scores)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(9))
def test_lattice_paths_are_listed_as_enumeration_sorts_them(seed, order):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 6, 3)
    ends, spans = lengths.cumsum(), []
    for first, end in zip(ends - lengths, ends, strict=True):
        spans += [(t, t + 1) for t in range(first, end)]
        spans += [tuple(sorted(rng.choice(range(first, end + 1), 2, False))) for _ in range(5)]
    start, stop = np.array(sorted(spans)).T
    members = LatticeGraph.of(start, stop, lengths, order).members
    scores = [drawn(rng, seed, each.shape[1]) for each in members]
    scores[0][(stop - start > 1) & (rng.random(len(start)) < 0.3)] = -np.inf
    # A part that is wholly after the end is on every path, so it changes no probability.
    parts = {
        tuple(part[::-1]): score
        for family, own in zip(members, scores, strict=True)
        for part, score in zip(family.T.tolist(), own.tolist(), strict=True)
        if max(part) >= 0
    }

    def paths(at, end):
        if at == end:
            return [()]
        return [(c, *rest) for c in np.flatnonzero(start == at) for rest in paths(stop[c], end)]

    def score(path):
        padded = (BEFORE, BEFORE, *path, AFTER, AFTER)
        runs = (padded[i : i + n] for n in range(1, order + 2) for i in range(len(padded) - n + 1))
        return sum(parts[run] for run in runs if max(run) >= 0)

    rankings = lattice_nbest.rankings(members, scores, np.searchsorted(ends, start, "right"))
    for ranking, first, end in zip(rankings, ends - lengths, ends, strict=True):
        listed = list(ranking.structures)
        assert ranking.size == len(listed)
        assert_is_the_sorted_enumeration(listed, {x: score(x) for x in paths(first, end)})


@pytest.mark.parametrize("order", [1, 2])
def test_a_phrase_taggers_whole_list_adds_up_to_its_marginals(order):
    names = [("olive oil", "FOOD"), ("oil", "FOOD"), ("cups", "UNIT"), ("cups olive", "UNIT")]
    labels = ["O", "B-UNIT", "B-FOOD", "I-FOOD", "O", "O"]
    model = jstruct.PhraseTagger.train(
        [WORDS], [labels], dictionary=names, order=order, l2=3, max_iterations=3
    )
    for constrain in (False, [[], [None, None, None, "B-FOOD", "B-NEW", None]]):
        empty, listed = model.predict_nbest([[], WORDS], 10**30, constrain=constrain)
        assert empty == [([], 1)]
        assert listed[0].structure == model.predict([[], WORDS], constrain=constrain)[1]
        assert len({tuple(phrases.token_labels(x)) for x, _ in listed}) == len(listed) > 2
        for phrase in itertools.chain(*(path for path, _ in listed)):
            total = sum(p for path, p in listed if phrase in path)
            assert total == pytest.approx(phrase.confidence, abs=1e-5)


@pytest.mark.parametrize("projective", [True, False])
@pytest.mark.parametrize("method", ["tree", "selection", "pairwise", "network"])
def test_a_parsers_list_has_the_distribution_that_the_manual_states(method, projective):
    stored = jstruct.load(STORED / "parser-network.model" if method == "network" else PARSER)
    model = replace(stored, method=method, projective=projective, settings={})
    units = [unit for tree in jstruct.read_trees(TREES)[:3] for unit in tree.units][:5]
    [parsed], [listed] = model.parse([units]), model.predict_nbest([units], 10**30)
    assert listed[0].structure == parsed.known_heads()
    forwards = [x for x in every_tree(5, projective) if all(x[i] > i + 1 for i in range(4))]
    if method == "tree":
        assert sorted(tuple(heads) for heads, _ in listed) == forwards
        marginals = sum(p * np.eye(6)[heads] for heads, p in listed)
        assert_allclose(marginals, parsed.probabilities, atol=1e-5)
    else:
        logs = {x: np.log(parsed.probabilities[range(5), x], dtype=float).sum() for x in forwards}
        assert_is_the_sorted_enumeration(listed, logs)
    [kept] = model.predict_nbest([units], 100, constrain=[[{3, 5}, None, None, None, None]])
    allowed = {tuple(heads): np.log(p) for heads, p in listed if heads[0] in (3, 5)}
    assert_is_the_sorted_enumeration(kept, allowed)


def test_predict_ranks_trees_in_the_format_that_it_read(cli, write):
    arguments = "predict", TREES, f"--model={PARSER}", "--nbest=2"
    lists = jstruct.load(PARSER).predict_nbest(TREES, 2)
    expected = [(rank, *each) for listed in lists for rank, each in enumerate(listed)]
    assert len(expected) > len(lists)
    written = cli(*arguments, "--confidence").out
    assert [x.known_heads() for x in jstruct.read_trees(write(written))] == [x[1] for x in expected]
    comments = [line for line in written.splitlines() if line.startswith("#")]
    assert comments == [f"# {rank} {p:.6f}" for rank, _, p in expected]
    lines = map(json.loads, cli(*arguments, "--json").out.splitlines())
    assert [(x["rank"], x["heads"], x["probability"]) for x in lines] == expected
    assert cli(*arguments, "--constrain", "--json").out.count("\n") == len(lists)


def test_a_rank_in_conllu_follows_the_sentences_own_comments(cli, write, tmp_path):
    rows = "1\tdogs\t_\tN\t_\t_\t2\t_\t_\t_\n2\tbark\t_\tV\t_\t_\t0\t_\t_\t_\n\n"
    data, model = write(f"# sent_id = 1\n{rows}"), tmp_path / "model"
    jstruct.Parser.train(data, method="selection", max_iterations=2).save(model)
    written = cli("predict", data, f"--model={model}", "--nbest=5").out
    assert written.count("# sent_id = 1\n# rank = ") == written.count("# probability = 0.") == 2
    assert [x.known_heads() for x in jstruct.read_trees(write(written))] == [[2, 0], [0, 1]]


def test_predict_ranks_phrases_as_it_ranks_a_taggers_paths(cli, write):
    arguments = "predict", write("\n".join(WORDS)), f"--model={PHRASES}", "--nbest=3"
    [listed] = jstruct.load(PHRASES).predict_nbest([WORDS], 3)
    assert len(listed) == 3
    blocks = [block.splitlines() for block in cli(*arguments).out.split("\n\n")[:-1]]
    lines = map(json.loads, cli(*arguments, "--json").out.splitlines())
    for rank, ((path, p), block, line) in enumerate(zip(listed, blocks, lines, strict=True)):
        rows = map("\t".join, zip(WORDS, phrases.token_labels(path), strict=True))
        assert block == [f"# {rank} {p:.6f}", *rows]
        assert (line["rank"], line["probability"]) == (rank, p)
        assert line["phrases"] == [x.as_dict() for x in path if x.label != phrases.OTHER]
    first = listed[0].structure[0]
    assert f"/{first.confidence:.6f}\n" in cli(*arguments, "--confidence").out


def test_lists_that_are_too_long_or_have_no_probabilities_are_refused():
    units = [unit for tree in jstruct.read_trees(TREES) for unit in tree.units][:30]
    for path, simple, sentence in (
        (PARSER, "parser-of-rules.model", units),
        (PHRASES, "longest-match.model", WORDS * 20),
    ):
        model = jstruct.load(path)
        with pytest.raises(InputError, match=r"sentence 1: the 1,000,000,000 best .* at most"):
            model.predict_nbest([sentence[:1], sentence], 10**9)
        with pytest.raises(InputError, match="at least 1"):
            model.predict_nbest([sentence], 0)
        with pytest.raises(InputError, match="no probabilities to rank"):
            jstruct.load(STORED / simple).predict_nbest([sentence], 2)
