"""Labels that share weights, against an objective that is written out in float64."""

import itertools
import json
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import jstruct
from jstruct import Hierarchy, Tagger, serialization
from jstruct.corpus import lists
from jstruct.models.tagging import label_groups

LABELS = ["B-X", "B-Y", "I-X", "O"]
WORDS = [["a", "b", "c"], ["c", "a"], ["b", "b", "c"], ["d", "c"]]
GOLD = [["B-X", "I-X", "O"], ["O", "B-Y"], ["B-X", "I-X", "O"], ["B-Y", "O"]]
SETTINGS = {"template": "U:%x[0,0]\nB\n", "weights": "all", "share_weights": True}
# For each label: its own weight, those of B-, I-, X and Y, and that of any span.
OF_LABELS = np.c_[np.eye(4), [[1, 0, 1, 0, 1], [1, 0, 0, 1, 1], [0, 1, 1, 0, 1], [0, 0, 0, 0, 0]]]


def of_pairs():
    def names(before, after):
        forbidden = after[0] == "I" and before[2:] != after[2:]
        return {(before, after), (before[0], after[0], before[2:] == after[2:]), forbidden} - {
            False
        }

    sets = list(itertools.starmap(names, itertools.product(LABELS, LABELS)))
    return np.array([[name in each for name in set().union(*sets)] for each in sets], float)


def test_the_optimum_is_that_of_sums_of_weights():
    pairs = of_pairs()

    def objective(weights):
        unary = dict(zip("abcd", weights[:36].reshape(4, 9) @ OF_LABELS.T, strict=True))
        transition, total = (pairs @ weights[36:]).reshape(4, 4), 0.1 * weights @ weights
        for words, gold in zip(WORDS, GOLD, strict=True):
            paths = np.array([list(map(LABELS.index, gold)), *np.ndindex(*[4] * len(words))])
            scores = sum(unary[word][paths[:, t]] for t, word in enumerate(words))
            scores += transition[paths[:, :-1], paths[:, 1:]].sum(1)
            total += scipy.special.logsumexp(scores[1:]) - scores[0]
        return total

    best = scipy.optimize.minimize(objective, np.zeros(36 + pairs.shape[1]))
    tagger = Tagger.train(WORDS, GOLD, tolerance=0, **SETTINGS)
    assert tagger.summary["objective"] == pytest.approx(best.fun, rel=1e-4)
    listed = zip(tagger.predict_nbest(WORDS, 64), GOLD, strict=True)
    loss = -sum(np.log(p) for paths, gold in listed for labels, p in paths if labels == gold)
    assert loss == pytest.approx(best.fun - 0.1 * best.x @ best.x, rel=5e-3)


def test_a_perceptron_moves_the_weights_of_the_groups_too():
    options = SETTINGS | {"algorithm": "perceptron", "max_iterations": 3, "averaging": False}
    model = Tagger.train(WORDS, GOLD, **options).model
    weights = model.unary.rows([f"U:{word}" for word in "abcd"])
    assert model.classes[4:] == ("(B-)", "(I-)", "(X)", "(Y)", "(any span)") and weights.any()
    assert weights == pytest.approx(weights[:, :4] @ OF_LABELS)


def test_a_hierarchy_adds_each_ancestor_below_its_root():
    tree = Hierarchy({"X": "living", "Y": "living", "living": "all", "Z": "all"})
    assert label_groups.of_labels(["B-X", "B-Y", "B-Z"], "iob2", tree).members["(living)"] == [0, 1]
    assert label_groups.of_labels(["X", "Y", "Z"], None, tree).members == {"(living)": [0, 1]}


def test_continuing_without_sharing_keeps_the_scores_and_an_old_format():
    shared = pickle.loads(pickle.dumps(Tagger.train(WORDS, GOLD, **SETTINGS)))
    options = {"algorithm": "sgd", "learning_rate": 0, "max_iterations": 1}
    plain = Tagger.train(WORDS, GOLD, init=shared, share_weights=False, **options)
    assert plain.model.classes == plain.labels
    for first, second in zip(*(x.predict_marginals(WORDS) for x in (shared, plain)), strict=True):
        assert first.marginals == pytest.approx(second.marginals, abs=1e-5)

    def version(model):
        header = json.JSONDecoder().raw_decode(
            serialization.to_bytes(model.contents())[8:].decode("latin-1")
        )
        return json.loads(header[0]["__metadata__"]["jstruct"])["version"]

    assert (version(shared), version(plain)) == (2, 1)


@pytest.mark.slow
def test_a_fold_that_lacks_a_label_gives_the_model_of_its_own_sentences():
    def probability(model, _):
        return {"p": model.predict_marginals([["b", "c"]])[0].confidences[0]}

    options = SETTINGS | {"tolerance": 0}
    result = jstruct.sweep(WORDS, GOLD, folds=[([0, 2], [1])], score=probability, **options)
    alone = Tagger.train(WORDS[::2], GOLD[::2], **options)
    assert result.cells[0].scores == pytest.approx(probability(alone, None), abs=1e-3)


def test_plain_tags_have_nothing_to_share():
    with pytest.warns(jstruct.JstructWarning, match="--share_weights has no effect"):
        Tagger.train([["a", "b"]], [["DET", "NOUN"]], **SETTINGS)


def test_the_estimator_lists_each_labels_whole_weight(tmp_path):
    tagger = Tagger.train(WORDS, GOLD, **SETTINGS)
    tagger.save(tmp_path / "model")
    listed = jstruct.sklearn.CRF(model_filename=str(tmp_path / "model")).state_features_
    [scores] = tagger.model.scores(lists.sentences([["a"]], labelled=False)).unary
    assert [listed["U:a", label] for label in LABELS] == pytest.approx(scores, abs=1e-6)
