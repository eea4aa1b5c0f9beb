import copy
import itertools
import os
import pickle
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import InputError, JstructWarning, Tagger, TrainingInterrupted
from jstruct.corpus import lists, spans
from tests.oracle import Enumeration

WORDS = ["2", "ripe", "plums", "halved"]


def enumerated(tagger, words, allowed=None, valid=False):
    scores = tagger.model.scores([lists.sentence(words)])
    truth = Enumeration(scores.unary, scores.transitions(np.arange(len(words))), allowed=allowed)
    paths = {tuple(tagger.labels[y] for y in path): p for path, p in truth.probabilities.items()}
    if valid:
        paths = {
            path: p for path, p in paths.items() if spans.spans(path) == spans.spans(path, "iob2")
        }
    return {
        path: paths[path] / sum(paths.values())
        for path in sorted(paths, key=paths.get, reverse=True)
    }


def test_it_learns_from_partial_labels(tagger, recipes):
    assert tagger.evaluate(recipes[1]).f1 > 0.9
    assert min(tagger.summary[kind] for kind in ("exact", "ambiguous", "unknown")) > 0


@pytest.mark.parametrize("valid", [False, True])
@pytest.mark.parametrize(
    "given", [[None] * 3, [None, {"O", "B-PREP"}, None], [None, None, "I-PREP"]]
)
def test_all_predictions_obey_the_same_constraints(tagger, given, valid):
    words = WORDS[:3]
    allowed = [
        [y is None or label == y or label in set(y) for label in tagger.labels] for y in given
    ]
    truth = enumerated(tagger, words, allowed, valid)
    options = {"constrain": [given], "valid": valid}

    assert tagger.predict([words], **options) == [list(next(iter(truth)))]
    [paths] = tagger.predict_nbest([words], 5, **options)
    assert [tuple(path.labels) for path in paths] == list(truth)[:5]
    assert_allclose([path.probability for path in paths], list(truth.values())[:5], atol=1e-5)
    [found] = tagger.predict_marginals([words], **options)
    expected = [
        [sum(p for path, p in truth.items() if path[t] == y) for y in tagger.labels]
        for t in range(3)
    ]
    assert_allclose(found.marginals, expected, atol=1e-5)
    assert found.confidences == [
        found.marginals[t, tagger.labels.index(y)] for t, y in enumerate(found.labels)
    ]


def test_transitions_can_depend_on_the_input():
    """Whether the label changes is decided by the word, which no U line can express."""
    sentences = [["go", *words] for words in itertools.product(["stay", "flip"], repeat=3)]
    labels = [["AB"[s[: t + 1].count("flip") % 2] for t in range(4)] for s in sentences]
    tagger = Tagger.train(sentences, labels, template="U:%x[0,0]\nB\nB:%x[0,0]", l2=0.01)
    words = ["go", "flip", "stay", "flip", "flip", "stay"]
    assert "".join(tagger.tag(words)) == "ABBABB"
    [[best, *_]] = tagger.predict_nbest([words], 2)
    assert_allclose(best.probability, enumerated(tagger, words)[tuple("ABBABB")], atol=1e-5)


def test_batches_threads_and_copies_give_the_same_labels(tagger, recipes):
    sentences = [list(s.columns[0]) for s in jstruct.read(recipes[0])] + [[], WORDS * 50, ["salt"]]
    expected = tagger.predict(iter(sentences))
    assert [len(labels) for labels in expected] == [len(words) for words in sentences]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(tagger.tag, sentences)) == expected
    assert pickle.loads(pickle.dumps(tagger)).predict(sentences) == expected
    assert copy.deepcopy(tagger).predict(sentences) == expected


def test_nothing_to_tag_and_fewer_paths_than_asked_for(tagger):
    assert tagger.predict([]) == []
    assert tagger.predict([[]]) == [[]]
    assert tagger.predict_marginals([[]])[0].labels == []
    empty, one = tagger.predict_nbest([[], ["salt"]], 50)
    assert (empty, len(one)) == ([([], 1)], len(tagger.labels))
    assert_allclose(sum(path.probability for path in one), 1, rtol=1e-5)


def test_impossible_requests_are_explained(tagger):
    with pytest.raises(InputError, match="sentence 1: no valid iob2 sequence"):
        tagger.predict([["a"], ["b", "c"]], constrain=[[None], ["O", "I-FOOD"]], valid=True)
    with pytest.raises(InputError, match=r"token 1: .* did you mean B-FOOD"):
        tagger.tag(["a", "b"], constrain=[None, "B-FOD"])
    with pytest.raises(InputError, match=r"2 input column.* the model reads 1"):
        tagger.tag([("a", "DT")])


def test_an_unannotated_sentence_changes_nothing(tagger, recipes):
    sentences = jstruct.read(recipes[0]) + lists.sentences([["new", "words"]], [[None, None]])
    assert Tagger.train(sentences).summary["objective"] == tagger.summary["objective"]


def test_the_best_model_on_dev_is_kept_and_training_stops_early(recipes):
    # Dev labels that contradict the training data can only get worse as it is learnt.
    dev = [list(s.columns[0]) for s in jstruct.read(recipes[1])]
    early = Tagger.train(recipes[0], max_iterations=5)
    seen = []
    tagger = Tagger.train(
        recipes[0], dev=dev, dev_labels=early.predict(dev), patience=2, progress=seen.append
    )
    assert [each.iteration for each in seen] == list(range(1, 16))
    assert [each.iteration for each in seen if each.dev] == [5, 10, 15]
    assert (tagger.summary["best_iteration"], tagger.summary["dev_f1"]) == (5, 1)
    assert tagger.summary["stopped"] == "no better on dev"
    assert_allclose(tagger.model.transition, early.model.transition)


def test_ctrl_c_keeps_the_model_so_far(recipes):
    def press(progress):
        if progress.iteration == 7:
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(TrainingInterrupted) as caught:
            Tagger.train(recipes[0], progress=press)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    model = caught.value.model
    assert (model.summary["stopped"], model.summary["iterations"]) == ("interrupted", 8)
    assert model.evaluate(recipes[1]).accuracy > 0.7


def test_init_continues_where_the_model_stood(tagger, model, recipes):
    again = Tagger.train(recipes[0], init=model, max_iterations=1)
    assert again.summary["weights"] == tagger.summary["weights"]
    assert 0 <= tagger.summary["objective"] - again.summary["objective"] < 0.01


def test_init_adds_features_and_labels_and_keeps_the_old_ones(tagger, recipes):
    new = (
        [["one", "wok"], ["a", "large", "wok"]],
        [["B-AMOUNT", "A-TOOL"], ["B-AMOUNT", "O", "A-TOOL"]],
    )
    with pytest.warns(JstructWarning, match="lacks the labels 'B-FOOD'"):
        grown = Tagger.train(*new, init=tagger)
    assert grown.labels == ("A-TOOL", *tagger.labels)
    assert grown.predict(new[0]) == new[1]
    assert grown.summary["weights"] >= grown.summary["nonzero_weights"] > tagger.summary["weights"]

    def weights(tagger):
        rows = tagger.inspect(None)["features"]
        return {row["label"]: row["weight"] for row in rows if row["feature"] == "U_word[0]:salt"}

    assert weights(grown) == weights(tagger) != {}
    anchored = Tagger.train(*new, init=tagger, anchor=True)
    assert anchored.predict(new[0]) == new[1]
    assert anchored.evaluate(recipes[1]).f1 > max(0.88, grown.evaluate(recipes[1]).f1)


def test_cut_offs_and_kinds_of_weights():
    data = [["a"] * 20, ["b", "b", "c"]], [["X"] * 20, ["X", "Y", "Z"]]

    def count(**settings):
        return Tagger.train(*data, template="U:%x[0,0]\nB", max_iterations=1, **settings).summary[
            "weights"
        ]

    assert count(weights="observed") == 4 + 3
    assert count(weights="frequent") == 3 + 3 + 9
    assert count(weights="all", min_count=2) == 2 * 3 + 9


def test_odd_labels_and_features_survive_saving(tmp_path):
    words, labels = ["a\nb", "c ", "#", "\t"], [":", "#", "|", "x y"]
    Tagger.train([words], [labels], template="U:%x[0,0]").save(tmp_path / "model")
    loaded = jstruct.load(tmp_path / "model")
    assert loaded.tag(words) == labels
    assert {row["feature"] for row in loaded.inspect()["features"]} == {f"U:{w}" for w in words}


def test_long_sentences_train_beside_short_ones():
    sentences = [["a", "b"] * 400, ["b", "a"], ["a"]]
    labels = [[word.upper() for word in words] for words in sentences]
    for algorithm in ("lbfgs", "sgd"):
        tagger = Tagger.train(sentences, labels, template="U:%x[0,0]\nB", algorithm=algorithm)
        assert tagger.predict(sentences) == labels
        assert np.isfinite(tagger.summary["objective"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (([], []), {}, "the training data is empty"),
        (([["a"]],), {}, "sentence 0 has no labels"),
        (([["a"]], [["?"]]), {}, "there are no labels"),
        (([["a"], [("a", "B")]], [["X"], ["X"]]), {}, "sentence 1: tokens have 2 input"),
        (([["a"]], [["X"]]), {"max_iteration": 3}, "did you mean max_iterations?"),
        (([["a"]], [["X"]]), {"l2": -1}, "l2 must be at least 0"),
        (([["a"]], [["X"]]), {"l2": float("nan")}, "l2 must be a finite number"),
        (([["a"]], [["X"]]), {"anchor": True}, "needs a model"),
        (([["a"]], [["X"]]), {"min_count": 5}, "no feature occurs 5 times"),
        (
            ([["a"]], [["X"]]),
            {"dev": [["a"]], "dev_labels": [[None]]},
            "the dev data: there are no",
        ),
    ],
)
def test_bad_training_input(data, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Tagger.train(*data, **options)


def test_a_template_too_large_for_memory_is_refused_by_name():
    words = [[str(i) for i in range(20_000)]]
    labels = [[str(i % 1000) for i in range(20_000)]]
    with pytest.raises(InputError, match=r"template:2: .* 2\.\d+e\+03 GB .* B1:%x\[0,0\] alone"):
        Tagger.train(words, labels, template="U:%x[0,0]\nB1:%x[0,0]", weights="all")
