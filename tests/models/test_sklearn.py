"""`jstruct.sklearn`, beside sklearn-crfsuite."""

import copy
import importlib
import inspect
import pickle
import re
import subprocess
import sys
import tempfile
import weakref

import numpy as np
import pycrfsuite
import pytest
import scipy.sparse
import sklearn_crfsuite
import sklearn_crfsuite.metrics
import sklearn_crfsuite.utils
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import jstruct
from jstruct.corpus import attributes
from jstruct.corpus.sentence import Sentence
from jstruct.features.attributes import gather
from jstruct.sklearn import CRF, explaining, metrics, scorers, utils


def features(words):
    return [
        {
            "bias": 1.0,
            "word": word.lower(),
            "digit": word.isdigit(),
            "size": len(word) / 4,
            "before": {"word": words[i - 1] if i else "^", "ends": [word[-1], word[-2:] + "$"]},
        }
        for i, word in enumerate(words)
    ]


@pytest.fixture(scope="module")
def data(recipes):
    sentences = jstruct.read(recipes[1])
    return [features(s.columns[0]) for s in sentences], [[x for [x] in s.labels] for s in sentences]


@pytest.fixture(scope="module")
def fitted(data):
    return CRF(c2=0.1, delta=0).fit(*data)


def test_every_argument_and_member_of_the_original_is_there():
    theirs = list(inspect.signature(sklearn_crfsuite.CRF).parameters)
    assert list(inspect.signature(CRF).parameters)[: len(theirs)] == theirs
    assert {x for x in vars(sklearn_crfsuite.CRF) if x[0] != "_"} <= set(dir(CRF))
    assert {x for x in vars(sklearn_crfsuite.metrics) if x.endswith("_score")} <= set(dir(metrics))


def test_feature_dicts_are_read_as_python_crfsuite_reads_them():
    tokens = [{"a": "b", "c": True, "d": -2, "e": {"f": {"g": "h"}, "i": {"j", "k"}}}, ["l", "m:n"]]
    found = attributes.of_tokens(tokens, "")
    expected = [pair for token in pycrfsuite.ItemSequence(tokens).items() for pair in token.items()]
    assert sorted(zip(found.names, found.values.tolist(), strict=True)) == sorted(expected)


def test_known_features_read_a_corpus_as_each_sentence_is_read_alone(monkeypatch):
    monkeypatch.setattr(attributes, "_MOST_KNOWN", 12)
    rng, known = np.random.default_rng(0), attributes.KnownFeatures()
    plain = ["1", "b:c", "", True, False, 1, 0, -3, 1.0, 0.1, np.float64(2), np.str_("x")]
    values = [*plain * 8, np.float32(0.5), b"1", ("a", "b"), ["c"], {"d": 1}]

    def token():
        keys = rng.choice(["a", "a:b", "b", "c"], rng.integers(4), replace=False).tolist()
        return {key: values[rng.integers(len(values))] for key in keys}

    sizes = []
    for _ in range(300):
        tokens = [token() for _ in range(rng.integers(4))]
        found, expected = known.of_tokens(tokens, ""), attributes.of_tokens(tokens, "")
        assert list(found.names) == expected.names
        np.testing.assert_array_equal(found.values, expected.values, strict=True)
        np.testing.assert_array_equal(found.counts, expected.counts, strict=True)
        sizes.append(len(known._keys.names))
    assert 12 < max(sizes) <= 12 + 9


@pytest.mark.parametrize("most", [3, 1000])
@pytest.mark.parametrize("odd", [{"a": "x"}, {"a": ["x", "y"]}])
def test_shared_names_are_gathered_as_plain_ones(most, odd, monkeypatch):
    monkeypatch.setattr(attributes, "_MOST_KNOWN", most)
    known = attributes.KnownFeatures()
    known.of_tokens([{"of another sentence": True}], "")
    corpus = [[{"a": "b:c", "n": 2}, {}], [], [odd], [{"a:b": "c", "n": 3, "a": "x"}], [{}]]

    def features(read):
        found = gather([Sentence((("",) * len(x),), attributes=read(x, "")) for x in corpus])
        return (
            sorted(found.names),
            np.array([*found.names, ""])[found.codes].tolist(),
            found.values.tolist(),
        )

    assert features(known.of_tokens) == features(attributes.of_tokens)


@pytest.mark.parametrize(
    "token",
    [{"a": None}, {1: "a"}, {"a": np.nan}, {"a": 1e39}, {"a": 10**400}, {"a": np.inf}],
)
def test_known_features_refuse_what_is_refused_alone(token):
    with pytest.raises(jstruct.InputError) as alone:
        attributes.of_tokens([{"a": 1}, token], "here")
    with pytest.raises(jstruct.InputError, match=re.escape(str(alone.value))):
        attributes.KnownFeatures().of_tokens([{"a": 1}, token], "here")


def test_a_generator_may_fill_one_dict_again_for_each_token():
    def tokens(token):
        for token["word"] in "ab":
            yield token

    assert attributes.KnownFeatures().of_tokens(tokens({}), "").names == ["word:a", "word:b"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_freq": 2},
        {"all_possible_states": True},
        {"c1": 0.1, "all_possible_transitions": True},
    ],
)
def test_it_finds_the_model_of_sklearn_crfsuite(data, fitted, options):
    ours = CRF(c2=0.1, delta=0, **options).fit(*data) if options else fitted
    theirs = sklearn_crfsuite.CRF(c2=0.1, delta=1e-9, epsilon=1e-7, **options).fit(*data)
    logs = ours.training_log_, theirs.training_log_
    assert logs[0].featgen_num_features == logs[1].featgen_num_features
    assert logs[0].last_iteration["loss"] == pytest.approx(logs[1].last_iteration["loss"], 1e-4)
    for name in ("state_features_", "transition_features_"):
        a, b = getattr(ours, name), getattr(theirs, name)
        assert max(abs(a.get(key, 0) - b.get(key, 0)) for key in a | b) < 0.03
    assert sorted(ours.classes_) == sorted(theirs.classes_)
    assert list(ours.predict(data[0])) == list(map(list, theirs.predict(data[0])))
    first = [crf.predict_marginals_single(data[0][0])[0] for crf in (ours, theirs)]
    assert first[0] == pytest.approx(first[1], abs=0.01)


@pytest.mark.parametrize("algorithm", ["l2sgd", "ap", "pa", "arow"])
def test_each_algorithm_learns(data, algorithm):
    crf = CRF(algorithm, max_iterations=8, calibration_eta=0.1).fit(*data, *data)
    assert crf.training_log_.last_iteration["item_accuracy_float"] == crf.score(*data) > 0.9


def test_flat_metrics_are_those_of_the_original():
    gold, predicted = [["A", "B"], ["B"], ["C", "A"]], [["A", "A"], ["B"], ["A", "C"]]
    for name, options in [
        ("flat_accuracy_score", {}),
        ("sequence_accuracy_score", {}),
        ("flat_f1_score", {"average": "weighted", "labels": ["A", "B"]}),
        ("flat_precision_score", {"average": "macro"}),
        ("flat_recall_score", {"average": "macro"}),
        ("flat_classification_report", {"digits": 3}),
    ]:
        ours, theirs = (getattr(x, name) for x in (metrics, sklearn_crfsuite.metrics))
        assert ours(gold, predicted, **options) == theirs(gold, predicted, **options)


def test_it_pickles_copies_clones_and_searches_without_files(data, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for other in (pickle.loads(pickle.dumps(fitted)), copy.deepcopy(fitted)):
        assert list(other.predict(data[0])) == list(fitted.predict(data[0]))
    assert clone(fitted).get_params() == fitted.get_params()
    assert clone(fitted).classes_ is None
    grid = {"c2": [1000, 0.1]}
    search = GridSearchCV(CRF(max_iterations=20), grid, cv=2, scoring=scorers.flat_accuracy)
    assert search.fit(*data).best_params_ == {"c2": 0.1}
    assert not list(tmp_path.iterdir())


def test_integer_labels_odd_names_and_sets_survive_the_model_file(tmp_path):
    X = [[["a\nb"], ["c "], ["c"]], [["a\nb"], ["c "], ["c"]]]
    y = [np.array([10, 2, 3]), [None, {2, 3}, 3]]
    CRF(c2=0.01, model_filename=tmp_path / "model").fit(X, y)
    crf = CRF(model_filename=tmp_path / "model")
    assert crf.predict_single(X[0]) == [10, 2, 3]
    assert sorted(crf.attributes_) == ["a\nb", "c", "c "]
    [paths] = crf.predict_nbest(X[:1], 30)
    assert (len(paths), sum(p for _, p in paths)) == (27, pytest.approx(1, abs=1e-5))


def test_vectors_sparse_rows_and_named_values_give_one_model():
    rows = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32)
    rows[:, 2] = -np.abs(rows[:, 2])
    labels = np.where(rows[:, 0] > 0, "A", "B")
    y, sentences = labels.reshape(8, 5).tolist(), rows.reshape(8, 5, 3)
    inputs = [
        {"X": [[{"v": row} for row in s] for s in sentences], "y": y},
        {"X": [[dict(zip("abc", row, strict=True)) for row in s] for s in sentences], "y": y},
        {"X": scipy.sparse.csr_matrix(rows), "y": labels, "lengths": [5] * 8},
        {"X": rows, "y": labels, "lengths": [5] * 8},
    ]
    crfs = [CRF(delta=0).fit(**each) for each in inputs]
    losses = [crf.training_log_.last_iteration["loss"] for crf in crfs]
    assert losses == pytest.approx([losses[0]] * 4, 1e-5)
    # The third value is negative everywhere.
    assert crfs[1].state_features_["c", "A"] != 0
    assert crfs[0].state_features_["v:2", "A"] == pytest.approx(
        crfs[1].state_features_["c", "A"], abs=2e-3
    )
    first = [
        crf.predict_marginals(x["X"], lengths=x.get("lengths"))[0][0]["A"]
        for crf, x in zip(crfs, inputs, strict=True)
    ]
    assert first == pytest.approx([first[0]] * 4, abs=2e-3)


def test_huge_values_give_finite_marginals_and_no_negative_loss():
    X, y = [[{"x": 1e4}, {"x": -1e4}], [{"x": -2e4}, {"x": 3e4}]], [["A", "B"], ["B", "A"]]
    crf = CRF(max_iterations=30).fit(X, y)
    assert min(each["loss"] for each in crf.training_log_.iterations) >= 0
    assert crf.predict_marginals_single(X[0])[0] == pytest.approx({"A": 1, "B": 0}, abs=1e-3)


def test_a_generator_is_read_once_and_its_dicts_are_let_go():
    class Token(dict):
        pass

    alive = []

    def sentences():
        for word in "abcabc":
            assert sum(each() is not None for each in alive) <= 1
            token = Token(word=word)
            alive.append(weakref.ref(token))
            yield [token]

    crf = CRF().fit(sentences(), ([label] for label in "ABCABC"))
    assert crf.predict_single([{"word": "b"}]) == ["B"]


def test_a_weight_counts_as_copies():
    X, y = [[["a"], ["b"]], [["a"], ["c"]]], [["A", "B"], ["B", "B"]]
    weighted = CRF(delta=0).fit(X, y, sample_weight=[3, 1])
    copied = CRF(delta=0).fit([X[0]] * 2 + X, [y[0]] * 2 + y)
    assert weighted.state_features_ == pytest.approx(copied.state_features_, abs=2e-3)


def test_a_warm_start_adds_features_and_labels():
    crf = CRF(c2=0.01, warm_start=True).fit([[["a"], ["b"]]], [["A", "B"]])
    before = crf.state_features_["a", "A"]
    with pytest.warns(jstruct.JstructWarning, match="lacks the labels 'A'"):
        crf.fit([[["c"], ["b"]]], [["C", "B"]])
    assert crf.state_features_["a", "A"] == before
    assert crf.predict_single([["c"], ["b"]]) == ["C", "B"]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[{"a": 1}], [{"a": 1}]], [["A"], ["A", "B"]], "sentence 1 has 1 tokens but 2 labels"),
        ([{"a": 1}], ["A"], "sentence 0: got {'a': 1}; expected a list with the features"),
        ([[{"a": 1}]], ["A"], "the labels of sentence 0: got 'A'; expected a list"),
        ([["a"]], [["A"]], "sentence 0, token 0: it is 'a'; expected a list of names"),
        ([[{"a": None}]], [["A"]], "sentence 0, token 0: 'a' is None"),
        ([[{"a": np.nan}]], [["A"]], "sentence 0: a feature's value is not a finite"),
        ([[{"a": [1, 2]}, {"a": [1]}]], [["A", "B"]], "token 1: the vector 'a' changes its size"),
        ([[["a"]]], [["A"], ["B"]], "sentence 1 is in y but not in X"),
        ([[["a"], ["b"]]], [[1, "1"]], "expected all strings or all integers"),
        ([], [], "the training data is empty"),
    ],
)
def test_bad_input_names_the_sentence(X, y, message):
    with pytest.raises(jstruct.InputError, match=re.escape(message)):
        CRF().fit(X, y)


def test_an_unfitted_model_says_so():
    with pytest.raises(NotFittedError, match="call `fit`"):
        CRF().predict([[["a"]]])


def test_its_tagger_reads_features_as_crfsuite_does(data, fitted):
    first, tagger = data[0][0], fitted.tagger_
    assert tagger.tag(first) == tagger.tag(pycrfsuite.ItemSequence(first)) == data[1][0]
    names = [[f"word:{token['word']}", "bias"] for token in first]
    assert tagger.tag(names) == fitted.predict_single(names)
    assert tagger.evaluate(*data).accuracy == fitted.score(*data)
    with pytest.raises(jstruct.InputError, match="token 0: it is 'salt'; expected a list of names"):
        tagger.tag(["salt"])


def test_flatten_is_that_of_the_original(data, fitted):
    predicted = fitted.predict(data[0])
    assert utils.flatten(predicted) == sklearn_crfsuite.utils.flatten(predicted)


@pytest.mark.parametrize(
    ("alias", "name"), [("averaged-perceptron", "perceptron"), ("Passive-Aggressive", "pa")]
)
def test_algorithms_have_their_long_names_too(data, alias, name):
    sklearn_crfsuite.CRF(alias, max_iterations=1).fit(*data)
    assert CRF(alias, max_iterations=8).fit(*data).tagger_.settings["algorithm"] == name


def test_a_pickle_without_label_weights_has_none(fitted):
    old = copy.deepcopy(fitted)
    del old.label_weights
    assert clone(pickle.loads(pickle.dumps(old))).label_weights is None


def test_eli5_explains_it(fitted):
    import eli5

    found = eli5.explain_weights(fitted, top=3)
    target = found.targets[0]
    strongest = target.feature_weights.pos[0]
    assert strongest.weight == fitted.state_features_[strongest.feature, target.target]
    assert found.transition_features.coef[0, 0] == fitted.transition_features_["O", "O"]
    assert strongest.feature in eli5.format_as_html(found)


def test_a_users_own_module_may_be_called_eli5(tmp_path, monkeypatch):
    (tmp_path / "eli5.py").write_text("own = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", [x for x in sys.meta_path if isinstance(x, type)])
    monkeypatch.setitem(sys.modules, "eli5", None)  # So that whatever was there comes back.
    del sys.modules["eli5"]
    for _ in ("before it is imported", "after"):
        explaining.register(CRF)
        assert importlib.import_module("eli5").own


@pytest.mark.slow
@pytest.mark.parametrize("order", ["eli5, jstruct.sklearn", "jstruct.sklearn, eli5"])
def test_eli5_may_be_imported_before_or_after(order):
    chosen = "eli5.explain_weights.dispatch(jstruct.sklearn.CRF).__module__"
    code = f"import {order}; assert {chosen}.startswith('jstruct')"
    subprocess.run([sys.executable, "-c", code], check=True)
