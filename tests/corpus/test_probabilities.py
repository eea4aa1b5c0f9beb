"""Labels and heads that are dicts of probabilities, from the caller to arrays and scores."""

import copy
import itertools
import math
import pickle
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import Hierarchy, InputError, Segmented
from jstruct.corpus import lists, phrases, spans
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import is_soft, probabilities
from jstruct.corpus.writers import conversion
from jstruct.evaluation import costs
from jstruct.evaluation.attachment import compare_heads
from jstruct.evaluation.scores import mostly_exact
from jstruct.features.arcs import Arcs
from jstruct.models.tagging import label_checks
from jstruct.models.tagging.label_sets import LabelSets
from jstruct.sklearn import inputs


def sentence(*labels):
    [result] = lists.sentences([["w"] * len(labels)], [labels])
    return result


def as_dict(candidates):
    return dict(zip(candidates, probabilities(candidates), strict=True))


def dense(label, labels, p=0.9):
    return {x: p if x == label else (1 - p) / (len(labels) - 1) for x in labels}


def test_certain_and_uniform_dicts_are_plain_candidates():
    labels = sentence({"A": 1}, {"B": 0.2, "A": 0}, {"B": 0.3, "A": 0.3}).labels
    assert labels == (("A",), ("B",), ("A", "B"))
    assert all(type(each) is tuple and probabilities(each) is None for each in labels)
    [tree] = jstruct.read_trees([["a", "b"]], [[{2: 1.0}, {0: 0.5, np.int64(1): 0.5}]])
    assert tree.heads == ((2,), (0, 1)) and not any(map(is_soft, tree.heads))


def test_probabilities_survive_copies_and_tell_candidates_apart():
    original = sentence({"B": 0.7, "A": 0.3}, {"B": 0.3, "A": 0.7}, {"A", "B"})
    for each in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert list(map(probabilities, each.labels)) == [(0.3, 0.7), (0.7, 0.3), None]
        assert each == original
    assert len(set(original.labels)) == 3 and len(set(map(tuple, original.labels))) == 1
    assert all(a != b for a, b in itertools.permutations(original.labels, 2))


@pytest.mark.parametrize("value", [-0.1, math.nan, math.inf, 1.5, "0.5", None, [0.5]])
def test_a_value_that_is_no_probability_is_refused_with_its_place(value):
    with pytest.raises(InputError, match="sentence 0, token 1 gives 'B' the probability"):
        sentence("A", {"A": 0.5, "B": value})
    with pytest.raises(InputError, match="sentence 0: the head of unit 2 gives 1 the probability"):
        jstruct.read_trees([["a", "b"]], [[2, {0: 0.5, 1: value}]])
    with pytest.raises(InputError, match="sentence 0, token 1 gives '7' the probability"):
        inputs.sentences([[["a"], ["b"]]], [[3, {3: 0.5, 7: value}]], {})


@pytest.mark.parametrize(
    ("label", "head", "cause"),
    [
        ({}, {}, "no probability above 0"),
        ({"A": 0}, {0: 0.0}, "no probability above 0"),
        ({1: 0.5}, {"1": 0.5}, "expected a"),
        ({"": 0.5}, {1.0: 0.5}, "expected a"),
    ],
)
def test_empty_dicts_and_wrong_keys_are_refused_with_their_place(label, head, cause):
    with pytest.raises(InputError, match=f"sentence 0, token 1 .*{cause}"):
        sentence("A", label)
    with pytest.raises(InputError, match=f"sentence 0: the head of unit 2 .*{cause}"):
        jstruct.read_trees([["a", "b"]], [[2, head]])


def test_the_estimator_takes_dicts_over_integers():
    names = {}
    [result] = inputs.sentences([[["a"], ["b"]]], [[3, {np.int32(7): 0.75, 3: 0.25}]], names)
    assert as_dict(result.labels[1]) == {"3": 0.25, "7": 0.75} and names == {"3": 3, "7": 7}


def test_label_sets_hold_the_logarithms_beside_the_mask():
    rows = [sentence("A", {"A": 0.2, "C": 0.8}).labels, sentence(None, {"A", "C"}).labels]
    sets = LabelSets.of(rows, "ABC")
    assert not sets.exact and sets.soft.dtype == np.float32 and np.isfinite(sets.soft).all()
    assert sets.of_token[1] == sets.of_token[3]
    total = sets.evidence(3)[sets.of_token] + sets.soft
    assert_allclose(np.exp(total), [[1, 0, 0], [0.25, 0, 1], [1, 1, 1], [1, 0, 1]], rtol=1e-6)
    shard = LabelSets.of([[("A",)]], "ABC", {x for row in rows for x in row})
    assert shard.soft.tolist() == [[0, 0, 0]]  # All shards of a corpus have the same arrays.
    assert not shard.exact and (shard.members == sets.members).all()


def test_dense_dicts_name_only_their_plausible_labels():
    rows = [sentence({"A": 0.9, "B": 0.09, "C": 0.01}, {"A": 0.01, "B": 0.01, "C": 0.98}).labels]
    sets = LabelSets.of(rows, "ABC")
    assert sets.named_labels().toarray().tolist() == [[1, 1, 0], [0, 0, 1]]
    pairs = sets.named_pairs(np.array([True, False])).toarray()
    assert np.argwhere(pairs.reshape(2, 3, 3)).tolist() == [[1, 0, 2], [1, 1, 2]]


def test_leaves_take_the_probability_of_their_coarse_label():
    tree = Hierarchy.from_paths(["B-a/x", "B-a/y", "B-b"])
    given = sentence({"B-a": 0.6, "O": 0.4}, {"B-a": 0.4, "O": 0.6}, {"B-a": 0.2, "B-a/x": 0.8})
    [result] = costs.expanded([given], costs.Costs(tree))
    assert list(map(as_dict, result.labels)) == [
        {"B-a/x": 0.6, "B-a/y": 0.6, "O": 0.4},
        {"B-a/x": 0.4, "B-a/y": 0.4, "O": 0.6},
        {"B-a/x": 0.8, "B-a/y": 0.2},
    ]


def test_iob2_and_closed_spans_keep_the_probabilities():
    given = sentence({"S-X": 0.7, "O": 0.3}, {"S-X": 0.3, "O": 0.7}, "B-X", {"E-X": 0.9, "O": 0.1})
    first, second, _, last = phrases.in_iob2(given, 0)
    assert (as_dict(first), as_dict(second)) == ({"B-X": 0.7, "O": 0.3}, {"B-X": 0.3, "O": 0.7})
    assert as_dict(last) == {"I-X": 0.9, "O": 0.1}
    given = sentence({"B-X": 0.7, "O": 0.3}, None)
    [closed] = label_checks.with_closed_spans([given], ("B-X", "I-X", "O"), "iob2")
    assert closed.labels == (given.labels[0], ("B-X", "O"))


def test_dense_dicts_name_only_plausible_phrases():
    labels = ["O", "B-X", "I-X", "B-Y", "I-Y"]
    given = sentence(*(dense(x, labels) for x in ["O", "B-X", "I-X", "O", "O", "B-Y"]))
    assert list(phrases.gold(phrases.in_iob2(given, 0))) == [(1, 3, "X", True), (5, 6, "Y", True)]


def test_the_named_phrases_always_leave_a_path():
    rng, labels = random.Random(0), ["O", "B-X", "I-X", "B-Y", "I-Y"]
    for _ in range(300):
        given = [
            {x: rng.choice([1e-3, 0.9]) for x in rng.sample(labels, rng.randint(1, 3))}
            for _ in "abcd"
        ]
        row = phrases.in_iob2(sentence(*given), 0)
        steps = [(t, t + 1, ["O"]) for t in range(4)]
        steps += [(a, b, spans.mark(x, b - a, "iob2")) for a, b, x, _ in phrases.gold(row)]
        reached = {0}
        for start, stop, marks in sorted(steps):
            if start in reached and all(x in row[t] for t, x in enumerate(marks, start)):
                reached.add(stop)
        assert 4 in reached, given


def test_arcs_hold_the_logarithms_and_name_plausible_heads():
    heads = [[2, 0], [{2: 0.8, 3: 0.2}, None, {0: 0.99, 1: 0.01, 3: 0.001}]]
    trees = jstruct.read_trees([["a", "b"], ["a", "b", "c"]], heads)
    arcs = Arcs(trees, "words")
    keys = list(zip(arcs.sentence, arcs.dependent, arcs.head, strict=True))
    named = {(0, 1, 2): 1, (0, 2, 0): 1, (1, 1, 2): 1, (1, 1, 3): 0.25, (1, 3, 0): 1}
    ratios = named | {(1, 3, 1): 1 / 99} | {(1, 2, head): 1 for head in (0, 1, 3)}
    assert_allclose(np.exp(arcs.evidence(trees)), [ratios.get(key, 0) for key in keys], rtol=1e-6)
    assert arcs.allowed(trees)[1].tolist() == [key in named for key in keys]


@pytest.mark.parametrize(
    ("scheme", "row"),
    [("iob1", "I-X I-X O I-X B-X"), ("iob2", "B-X I-X O B-X"), ("iobes", "B-X E-X O S-X")],
)
def test_dense_dicts_show_their_scheme_and_raise_no_doubt(scheme, row):
    given = sentence(*(dense(x, {*row.split(), "I-X", "I-Y", "B-Y"}) for x in row.split()))
    assert spans.detect_scheme([given.labels]) == scheme
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        label_checks.check_written([given], label_checks.count_labels([given]))


def test_the_likeliest_labels_are_right_in_scoring():
    gold, predicted = ["B-X", "I-X", "O", "B-Y"], [["B-X", "I-X", "O", "O"]]
    soft = [dense(x, gold) for x in gold]
    assert jstruct.evaluate([soft], predicted) == jstruct.evaluate([gold], predicted)
    assert mostly_exact([sentence(*soft).labels])
    tied = {"X": 0.4, "Y": 0.4, "Z": 0.2}
    assert jstruct.evaluate([[tied] * 3], [["X", "Y", "Z"]]).correct == 2
    heads = [[{2: 0.6, 0: 0.4}, {0: 0.1, 1: 0.9}], [2, 0]]
    truth, guess = jstruct.read_trees([["a", "b"]] * 2, heads)
    scores = compare_heads([truth], [guess], projective=True)
    assert (scores.heads, scores.correct) == (2, 1)


def test_writers_do_not_lose_probabilities_unsaid():
    given = sentence({"B-X": 0.7, "O": 0.3})
    with pytest.raises(InputError, match=r"sentence 0: .* its labels have probabilities"):
        list(conversion.sentences([given], "jsonl", Reader()))
    with pytest.warns(jstruct.JstructWarning, match="no single label"):
        list(conversion.sentences([given], "label-studio", Reader()))
    trees = jstruct.read_trees([["a", "b"]], [[{2: 0.8, 0: 0.2}, None]])
    with pytest.raises(InputError, match=r"sentence 0: .* its heads have probabilities"):
        list(conversion.trees(trees, "jsonl"))


def test_readers_keep_the_weights_of_trees_and_texts():
    tree = replace(jstruct.read_trees([["a", "b"]])[0], weight=3.0)
    [result] = jstruct.read_trees([tree], [[2, 0]])
    assert (result.weight, result.heads) == (3.0, ((2,), (0,)))
    assert jstruct.read_segmented([Segmented("ab", "|", weight=2.0)])[0].weight == 2.0
