import json
import re

import jax
import numpy as np
import pytest

import jstruct
from jstruct import InputError, Tagger, nn
from jstruct.corpus import label_weights, lists
from jstruct.corpus.folds import Split
from jstruct.sklearn import CRF
from tests.learning import real_values
from tests.learning.test_training import LABELS, UNARY, Objective, corpus

WEIGHTS = {"A": 0.5, "C": 4.0}
OPTIONS = {"template": UNARY, "weights": "all", "l2": 0.2, "tolerance": 0, "label_weights": WEIGHTS}


class Weighted(Objective):
    """Each path's mass is divided by the weights of its labels, in both sums."""

    def __init__(self, *data):
        super().__init__(*data, edges=False, observed=False)
        self.shift = np.zeros(len(self.index))
        for (feature, label), place in self.index.items():
            if feature.startswith("U0"):  # Exactly one of these fires at each token.
                self.shift[place] = np.log(WEIGHTS.get(label, 1))

    def __call__(self, weights, l1, l2):
        value, gradient = super().__call__(weights - self.shift, 0, 0)
        return value + l2 * weights @ weights, gradient + 2 * l2 * weights


@pytest.fixture(scope="module")
def weighted():
    return Tagger.train(*corpus(True), **OPTIONS)


def test_training_minimises_the_weighted_loss_of_partial_labels(weighted):
    objective = Weighted(*corpus(True))
    found = weighted.summary["objective"], objective(objective.weights_of(weighted), 0, 0.2)[0]
    assert found == pytest.approx([objective.minimum(0, 0.2)[0]] * 2, rel=1e-5)


def test_the_layer_has_the_same_loss(weighted):
    sentences, labels = corpus(True)
    unary, allowed = np.zeros((len(labels), 4, 3), np.float32), np.ones((len(labels), 4, 3), bool)
    for b, (sentence, row) in enumerate(zip(lists.sentences(sentences), labels, strict=True)):
        unary[b, : len(row)] = weighted.model.scores([sentence]).unary
        allowed[b, : len(row)] = [[not y or label in y for label in LABELS] for y in row]
    own = {"transition": weighted.model.transition, "start": np.zeros(3), "end": np.zeros(3)}
    layer = nn.CRF(tuple(LABELS), label_weights=WEIGHTS)
    losses = jax.jit(layer.apply)({"params": own}, unary, allowed, list(map(len, labels)))
    squares = sum(np.square(x).sum() for x in (weighted.model.unary.matrix.data, own["transition"]))
    assert losses.sum() + 0.2 * squares == pytest.approx(weighted.summary["objective"], rel=1e-5)


@pytest.mark.slow
def test_streaming_folds_and_sgd_have_the_same_objective(weighted):
    data, lowest = lists.sentences(*corpus(True)), weighted.summary["objective"]
    assert Tagger.train(data, stream=True, **OPTIONS).summary["objective"] == pytest.approx(lowest)
    [cell] = jstruct.sweep(data + data[:3], folds=[Split(range(41), [41, 42, 43])], **OPTIONS).cells
    assert cell.objective == pytest.approx(lowest, rel=1e-5)
    by_sgd = Tagger.train(data, algorithm="sgd", batch_size=8, max_iterations=150, **OPTIONS)
    assert by_sgd.summary["objective"] == pytest.approx(lowest, rel=0.005)


def test_weights_of_one_change_nothing():
    plain, ones = (
        Tagger.train(*corpus(True), **OPTIONS | {"label_weights": x}) for x in (None, "A=1,B=1")
    )
    assert ones.summary["objective"] == pytest.approx(plain.summary["objective"], rel=1e-6)


def test_a_weight_multiplies_the_odds_of_its_label():
    crf = CRF(c2=0, delta=0, label_weights={1: 6}).fit([[["x"]]] * 4, [[0], [0], [0], [1]])
    assert crf.predict_marginals_single([["x"]])[0] == pytest.approx({0: 1 / 3, 1: 2 / 3}, abs=1e-3)


def test_a_weight_trades_precision_for_recall_on_new_data():
    words, labels, _, noise = real_values.corpus(300)
    X, y = real_values.tokens(words, noise[..., :0]), real_values.names(labels)
    gold, recalls, precisions = labels[60:] == 2, [], []
    for weight in (0.25, 1, 4):
        crf = CRF(label_weights={"C": weight}).fit(X[:60], y[:60])
        found = np.array(crf.predict(X[60:]).tolist()) == "C"
        recalls.append(found[gold].mean())
        precisions.append(gold[found].mean())
    assert np.diff(recalls).min() > 0.05 and np.diff(precisions).max() < -0.05


@pytest.mark.slow
def test_the_flag_takes_types_of_span_and_the_model_records_it(cli, recipes, tagger, tmp_path):
    path = tmp_path / "model"
    cli("train", recipes[0], "--model", path, "--label_weights=FOOD=20,I-FOOD=5", "--quiet")
    recorded = json.loads(cli("inspect", path, "--json").out)["settings"]["label_weights"]
    assert recorded == {"FOOD": 20, "I-FOOD": 5}
    before, after = (
        sum(label.endswith("FOOD") for row in model.predict(recipes[1]) for label in row)
        for model in (tagger, jstruct.load(path))
    )
    assert after > before
    failed = cli("train", recipes[0], "--model", path, "--label_weights=FOOD", status=2)
    assert "--label_weights must give labels with their weights, such as" in failed.err


def test_a_continued_model_keeps_them_until_they_are_dropped(weighted):
    options = {"init": weighted, "tolerance": 0}
    assert Tagger.train(*corpus(True), **options).settings["label_weights"] == WEIGHTS
    assert (
        Tagger.train(*corpus(True), label_weights="", **options).settings["label_weights"] is None
    )
    with pytest.raises(InputError, match="drop those of --init"):
        Tagger.train(*corpus(True), init=weighted, algorithm="pa")


def test_names_may_have_punctuation():
    found = label_weights.of_labels(":=2, ,=3,a:b:4,PRP$=.5", [",", ":", "a:b", "PRP$", "NN"])
    assert found == [3, 2, 4, 0.5, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label_weights": {"PERS": 2}}, "unknown label 'PERS'; did you mean PER?"),
        ({"label_weights": {"PER": 0}}, "above 0, and that of 'PER' is 0"),
        ({"label_weights": {"PER": np.nan}}, "finite numbers"),
        ({"label_weights": "PER=1.2.3"}, "that of 'PER' is '1.2.3'"),
        ({"label_weights": "PER=2,PER=3"}, "has 'PER' twice"),
        ({"label_weights": "PER=2,O"}, "such as PER=3,O=0.5"),
        ({"label_weights": [1, 2]}, "such as PER=3,O=0.5"),
        ({"label_weights": "O=2", "algorithm": "arow"}, "use --algorithm=lbfgs or sgd"),
    ],
)
def test_what_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Tagger.train([["a", "b"]], [["B-PER", "O"]], **options)


def test_phrase_taggers_and_parsers_refuse_them(write):
    with pytest.raises(InputError, match="label_weights is for --task=tag or segment"):
        jstruct.PhraseTagger.train([["a"]], [["B-X"]], label_weights="X=2")
    trees = write("1\ta\ta\tX\tX\t_\t0\troot\t_\t_\n\n", "trees.conllu")
    with pytest.raises(InputError, match="label_weights is for --task=tag or segment"):
        jstruct.Parser.train(trees, label_weights="X=2")
