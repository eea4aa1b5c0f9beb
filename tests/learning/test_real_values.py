"""Features of any size, against the float64 optimum of the same objective."""

import signal
import warnings

import numpy as np
import pytest
import scipy.sparse

import jstruct
from jstruct import JstructWarning, Tagger
from jstruct.corpus.folds import Split
from jstruct.scorers.linear.magnitudes import Moments
from jstruct.sklearn import CRF, inputs
from jstruct.training import checkpoints, shards
from jstruct.training.linear import preconditioning
from tests.learning.real_values import LENGTH, Objective, corpus, names, tokens

pytestmark = pytest.mark.filterwarnings("error::jstruct.JstructWarning")

WORDS, LABELS, SIGNAL, NOISE = corpus()
BOTH = np.dstack([SIGNAL, NOISE[..., :2]])
VALUES = {
    "large noise": 1e5 * NOISE[..., :3],
    "mixed sizes": BOTH * [1e8, 1e-6, 1e3],
    "one large mean": BOTH + np.array([1e5, 0, 0]),
    "a mean that the bias must cancel": BOTH + np.array([20, 0, 0]),
    "a shared mean": BOTH + 1e4,
    "nearly equal": 1e4 * NOISE[..., :1] + BOTH * [1, 0, 1],
    "equal": 1e8 * BOTH[..., [0, 0, 1]],
    "heavy tails": np.exp(2 * BOTH),
}
OPTIONS = {"weights": "all", "l2": 0.1, "tolerance": 1e-6}


def sentences(values, as_vector=False):
    return inputs.sentences(tokens(WORDS, values, as_vector), names(LABELS), {})


def assert_optimal(tagger, values, l1=0.0, l2=0.1):
    objective = Objective(WORDS, values, LABELS, l1, l2)
    assert tagger.summary["stopped"] == "converged"
    # Shifting all labels' weights alike changes only the penalty; L1 is slow at it.
    assert objective.at(tagger) == pytest.approx(objective.minimum(), rel=2e-3 if l1 else 2e-4)
    # Scores of 3e4 that cancel leave the float32 objective with a deviation of 4e-4 over seeds.
    rounding = 2e-3 if np.allclose(values, VALUES["nearly equal"]) else 5e-4
    assert tagger.summary["objective"] == pytest.approx(objective.at(tagger), rel=rounding)


@pytest.mark.parametrize("l1", [0, pytest.param(0.5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", VALUES)
def test_lbfgs_reaches_the_optimum(name, l1):
    assert_optimal(Tagger.train(sentences(VALUES[name]), l1=l1, **OPTIONS), VALUES[name], l1)


def test_vectors_reach_it_with_c1_in_the_estimator():
    values = VALUES["a shared mean"]
    crf = CRF(c1=0.5, c2=0.1, delta=1e-6, all_possible_states=True, all_possible_transitions=True)
    crf.fit(tokens(WORDS, values, as_vector=True), names(LABELS))
    assert_optimal(crf.tagger_, values, 0.5)


def test_tiny_values_reach_it_without_a_penalty():
    values = 1e-6 * BOTH
    assert_optimal(Tagger.train(sentences(values), **OPTIONS | {"l2": 0}), values, l2=0)


def test_a_tiny_spread_about_an_ordinary_mean_reaches_it():
    values = BOTH * [1e-4, 1, 1] + [1, 0, 0]
    assert_optimal(Tagger.train(sentences(values), **OPTIONS | {"l2": 0}), values, l2=0)
    with pytest.warns(JstructWarning, match="of 'v:0' vary by under 1%"):
        Tagger.train(sentences(values), algorithm="pa")


def test_binary_constant_and_rare_features_are_not_narrow():
    size = 200_000
    ids = np.repeat(np.arange(3)[:, None], size, axis=1)
    ids[2, 2:] = 3
    values = np.float32([[1], [0.3], [0.5]]).repeat(size, axis=1)
    values[2, 0] = 0.501
    for given in (values, None):
        assert not Moments.of(3, ids, given, None, np.ones(size, bool)).overlapping().any()


def test_l1_alone_reaches_it_beside_a_useless_large_feature():
    values = BOTH + np.array([0, 1e5, 0])
    assert_optimal(Tagger.train(sentences(values), l1=0.5, **OPTIONS | {"l2": 0}), values, 0.5, 0)


def test_a_crfsuite_file_reaches_it_in_pieces(write, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 100)
    values, text = np.float32(VALUES["nearly equal"]), ""
    for row in zip(names(LABELS), WORDS, values.tolist(), strict=True):
        for label, word, own in zip(*row, strict=True):
            cells = [f"v\\:{d}:{x!r}" for d, x in enumerate(own)]
            text += "\t".join([label, "bias", f"word\\:{word}", *cells]) + "\n"
        text += "\n"
    assert_optimal(Tagger.train(write(text), format="crfsuite", stream=True, **OPTIONS), values)


def test_a_sparse_matrix_reaches_it():
    objective = Objective(WORDS, VALUES["mixed sizes"], LABELS, 0, 0.1)
    rows = scipy.sparse.csr_array(objective.x.reshape(LABELS.size, -1))
    crf = CRF(c2=0.1, all_possible_states=True, all_possible_transitions=True)
    crf.fit(rows, LABELS.ravel(), lengths=[LENGTH] * len(LABELS))
    assert crf.tagger_.summary["objective"] == pytest.approx(objective.minimum(), rel=5e-4)


@pytest.mark.parametrize("lanes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_fold_reaches_its_own_whatever_it_holds_out(lanes):
    values = np.concatenate([VALUES["a shared mean"][:30], BOTH[30:]])
    halves = np.arange(60).reshape(2, 30)
    folds = [Split(*halves), Split(*halves[::-1])]
    result = jstruct.sweep(sentences(values), folds=folds, lanes=lanes, **OPTIONS)
    for cell, own in zip(result.cells, halves, strict=True):
        lowest = Objective(WORDS[own], values[own], LABELS[own], 0, 0.1).minimum()
        assert cell.objective == pytest.approx(lowest, rel=5e-4)


def test_sgd_comes_close_to_the_optimum():
    values = VALUES["mixed sizes"]
    options = {"algorithm": "sgd", "weights": "all", "batch_size": 6, "max_iterations": 150}
    objective = Objective(WORDS, values, LABELS, 0, 0.1)
    found = objective.at(Tagger.train(sentences(values), **options))
    assert found == pytest.approx(objective.minimum(), rel=0.01)


@pytest.mark.parametrize("algorithm", ["perceptron", "pa", "arow"])
def test_learning_from_mistakes_does_not_depend_on_units(algorithm):
    found = []
    for units in ([2.0**20, 2.0**-20, 2.0**10], [2.0**-14, 2.0**26, 2.0**4]):
        data = sentences(BOTH * units)
        tagger = Tagger.train(data, algorithm=algorithm)
        found.append(tagger.predict(data))
        assert tagger.evaluate(data).accuracy > 0.85  # The words alone give about 0.8.
    assert found[0] == found[1]


def test_a_search_that_stalls_says_so(monkeypatch):
    plain = preconditioning.Preconditioner(np.float32(1))
    monkeypatch.setattr(preconditioning, "preconditioner", lambda *_: plain)
    data = sentences(1e8 * NOISE[..., :3])
    with pytest.warns(JstructWarning, match="training stalled after"):
        assert Tagger.train(data, **OPTIONS).summary["stopped"] == "stalled"
    with pytest.warns(JstructWarning, match="fold 0 with {} stalled after"):
        jstruct.sweep(data, folds=[Split(range(50), range(50, 60))], **OPTIONS)


def test_reaching_the_limit_of_float32_at_the_optimum_is_no_stall():
    tagger = Tagger.train(sentences(VALUES["large noise"]), **OPTIONS | {"tolerance": 0})
    assert tagger.summary["stopped"] == "converged"


@pytest.fixture
def may_stall():
    """Whether L-BFGS itself sees the stall depends on the CPU's rounding.

    A mark cannot allow the warning, since the module's mark overrides a test's.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "training stalled")
        yield


def test_differences_that_float32_loses_are_named_and_count_as_a_stall(may_stall):
    with pytest.warns(JstructWarning, match="'v:0', 'v:1', 'v:2' differ from one another only"):
        assert Tagger.train(sentences(BOTH + 1e6), **OPTIONS).summary["stopped"] == "stalled"


def test_outliers_and_means_that_hide_the_signal_are_named(may_stall):
    values = BOTH.copy()
    values[0, 0, 1] = 1e8
    with pytest.warns(JstructWarning, match="of 'v:1' have outliers"):
        Tagger.train(sentences(values), **OPTIONS)
    with pytest.warns(JstructWarning, match="of 'v:0' vary by under 1% .* which pa cannot"):
        Tagger.train(sentences(VALUES["one large mean"]), algorithm="pa")


@pytest.mark.parametrize("algorithm", ["perceptron", pytest.param("sgd", marks=pytest.mark.slow)])
@pytest.mark.parametrize("scaled", [False, True])
def test_a_run_resumes_with_the_steps_that_it_began_with(algorithm, scaled, tmp_path, monkeypatch):
    data, options = sentences(5 * BOTH + 30), {"algorithm": algorithm, "max_iterations": 6}

    def interrupt_at(iteration):
        def progress(now):
            if now.iteration == iteration:
                signal.raise_signal(signal.SIGINT)

        with pytest.raises(KeyboardInterrupt):
            Tagger.train(data, checkpoint=tmp_path, resume=True, progress=progress, **options)

    with monkeypatch.context() as patch:
        if not scaled:  # As the release did.
            plain = preconditioning.Preconditioner(np.float32(1))
            patch.setattr(preconditioning, "preconditioner", lambda *_: plain)
            patch.setattr(checkpoints, "_SCALED", "unrelated")
        whole = Tagger.train(data, **options)
        interrupt_at(1)
    interrupt_at(3)
    resumed = Tagger.train(data, checkpoint=tmp_path, resume=True, **options)
    assert resumed.summary == whole.summary
    np.testing.assert_array_equal(resumed.model.transition, whole.model.transition)
