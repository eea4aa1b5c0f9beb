"""Drawing from an HMM and training one. Inference is in `test_laws`."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from numpy.testing import assert_allclose, assert_array_equal

from jstruct import InputError, JstructWarning, hmm
from tests.oracle import Distribution, hidden_states
from tests.structures.test_laws import STRUCTURES, examples, verb

K, V = 3, 4


def start(seed=0):
    return hmm.random(jax.random.key(seed), K, V)


def text(seed=0, lengths=(11, 5, 1, 0, 7, 2, 30)):
    rng = np.random.default_rng(seed)
    return [rng.integers(0, V, length) for length in lengths]


def enumerated(parameters, symbols, allowed=True):
    arrays = jax.device_get(parameters._asdict())
    mask = np.where(allowed, np.zeros((len(symbols), K)), -np.inf)
    return Distribution(hidden_states(symbols, arrays["emission"]), arrays, mask)


def test_expected_counts_match_enumeration():
    function = jax.jit(verb(STRUCTURES["hmm"], "expected_counts"))
    for example in examples(STRUCTURES["hmm"]):
        counts = function(*example.inputs, **example.options)
        example.check(counts._asdict(), example.truth.counts())


def test_samples_follow_the_model():
    parameters, keys = start(), jax.random.split(jax.random.key(1), 4000)
    _, symbols = jax.vmap(lambda key: hmm.generate(key, parameters, 2))(keys)
    for pair in itertools.product(range(V), repeat=2):
        assert (symbols == np.array(pair)).all(1).mean() == pytest.approx(
            np.exp(enumerated(parameters, pair).log_partition), abs=0.025
        )


def test_baum_welch_agrees_with_hmmlearn():
    parameters, sentences = start(), text()
    peer = CategoricalHMM(K, n_features=V, n_iter=8, tol=-np.inf, init_params="")
    probabilities = (np.exp(np.float64(each)) for each in parameters)
    peer.startprob_, peer.transmat_, peer.emissionprob_ = (
        p / p.sum(-1, keepdims=True) for p in probabilities
    )
    peer.fit(np.concatenate(sentences)[:, None], [len(s) for s in sentences if len(s)])
    fit = hmm.baum_welch(parameters, sentences, iterations=8, smoothing=0.0)
    assert_allclose(fit.objectives, peer.monitor_.history, rtol=1e-5)
    for found, truth in zip(
        fit.parameters, (peer.startprob_, peer.transmat_, peer.emissionprob_), strict=True
    ):
        assert_allclose(np.exp(found), truth, atol=1e-4)
    assert_array_equal(
        hmm.viterbi(fit.parameters, sentences[0]).labels, peer.predict(sentences[0][:, None])
    )


@pytest.mark.parametrize("smoothing", [0.0, 0.5])
def test_restarts_under_vmap_each_climb_as_they_would_alone(smoothing):
    def climb(parameters):
        return hmm.baum_welch(parameters, text(), iterations=60, smoothing=smoothing).objectives

    objectives = jax.vmap(climb)(jax.tree.map(lambda *x: jnp.stack(x), *map(start, range(4))))
    assert (np.diff(objectives) > -1e-4).all()
    assert (objectives[:, -1] > objectives[:, 0] + 1).all()
    assert_allclose(objectives[2], climb(start(2)), rtol=1e-4)


def test_known_states_and_unseen_symbols_enter_the_e_step_as_in_enumeration():
    sentences, known = [[0, 9, 2], [1, 1], [3, -1, 0, 2]], [[None, 1, -1], None, [2, 2, None, 0]]
    masks = ([[q in (None, -1, k) for k in range(K)] for q in row or [None] * 2] for row in known)
    each = [x.counts() for x in map(enumerated, [start()] * 3, sentences, masks)]
    counts = [sum(x[name] for x in each) for name in hmm.Parameters._fields]
    fit = hmm.baum_welch(start(), sentences, known=known, iterations=1, smoothing=0.0)
    for found, truth in zip(fit.parameters, counts, strict=True):
        assert_allclose(np.exp(found), truth / truth.sum(-1, keepdims=True), atol=1e-5)


def test_an_unused_state_keeps_valid_rows_and_an_unseen_symbol_is_no_evidence():
    fit = hmm.baum_welch(start(), [[0, 1, 0]], known=[[0, 1, 0]], iterations=1, smoothing=0.0)
    for each in fit.parameters:
        assert_allclose(np.exp(each).sum(-1), 1, rtol=1e-6)
    assert_allclose(np.exp(fit.parameters.transition[2]), 1 / K, rtol=1e-6)
    unable = fit.parameters._replace(emission=fit.parameters.emission.at[:, 3].set(-np.inf))
    assert hmm.viterbi(unable, np.array([0, 3, 0])).labels.tolist() == [0, 1, 0]
    assert hmm.log_likelihood(unable, np.array([0, 3, 0])) == pytest.approx(0)


def test_supervised_estimation_discounts_each_seen_event():
    found = hmm.supervised([[0, 1, 0, 0], [2]], [[0, 1, 0, 0], [None]], K, V, discount=0.5)
    assert_allclose(np.exp(found.initial), [0.5, 0.25, 0.25], rtol=1e-6)
    assert_allclose(np.exp(found.transition[0]), [0.25, 0.25, 0.5], rtol=1e-6)
    assert_allclose(np.exp(found.emission[0]), [2.5 / 3, *[0.5 / 9] * 3], rtol=1e-6)


def test_the_sampled_e_step_approaches_the_exact_one():
    sentences, known = text(lengths=(9, 4, 1, 6)), [None, [None, 2, None, None], None, None]
    exact = hmm.baum_welch(start(), sentences, known=known, iterations=1)
    sampled = hmm.baum_welch(
        start(), sentences, known=known, iterations=1, key=jax.random.key(0), sweeps=3000
    )
    for found, truth in zip(sampled.parameters, exact.parameters, strict=True):
        assert_allclose(np.exp(found), np.exp(truth), atol=0.025)


def test_stepwise_em_recovers_the_likelihood_of_the_true_model_from_a_stream():
    rows = [1, 0, 0], [[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]], np.eye(K, V) + 0.05
    truth = hmm.estimate(hmm.Parameters(*map(np.float32, rows)), smoothing=0.01)
    keys = jax.random.split(jax.random.key(0), 2000)
    symbols = np.asarray(jax.vmap(lambda key: hmm.generate(key, truth, 8))(keys)[1])
    fit = hmm.stepwise_em(start(), (symbols[i % 20 :: 20] for i in range(200)))
    ours, best = (
        jax.vmap(hmm.log_likelihood, (None, 0))(p, symbols).mean() for p in (fit.parameters, truth)
    )
    assert len(fit.objectives) == 200
    assert float(ours) == pytest.approx(float(best), abs=0.05)


@pytest.mark.parametrize(
    ("sentences", "known", "message"),
    [
        ([[]], None, "empty"),
        ([0, 1], None, "sentence 0 is not a list"),
        ([[0], [0.5]], None, "sentence 1 is not a list"),
        ([[0, 1]], [[0]], "sentence 0 needs 2 states"),
        ([[0]], [[K]], "from 0 to 2"),
    ],
)
def test_bad_sentences_are_named(sentences, known, message):
    with pytest.raises(InputError, match=message):
        hmm.baum_welch(start(), sentences, known=known)


def test_the_column_of_hmmlearn_is_refused_by_its_shape_everywhere():
    key, x = jax.random.key(0), np.array([0, 1, 1, 0])
    start, column = hmm.Parameters(*map(jnp.zeros, [1, (1, 1), (1, 2)])), x[:, None]
    verbs = ["as_chain", "entropy", "expected_counts", "log_likelihood", "marginals", "viterbi"]
    calls = [
        *(lambda verb=verb: getattr(hmm, verb)(start, column) for verb in verbs),
        lambda: hmm.score(start, column, x),
        lambda: hmm.top_k(start, column, 2),
        lambda: hmm.sample(key, start, column),
        lambda: hmm.baum_welch(start, column),
        lambda: hmm.baum_welch(start, jnp.asarray(column)),
        lambda: hmm.baum_welch(start, [column]),
        lambda: hmm.baum_welch(start, [x], known=[column]),
        lambda: hmm.stepwise_em(start, [column]),
        lambda: hmm.supervised(column, column, 2, 2),
        lambda: hmm.supervised([x], [column], 2, 2),
    ]
    for call in calls:
        with pytest.raises(InputError, match=r"the shape \(4, 1\)"):
            call()
    with pytest.raises(InputError, match=r"the shape \(4,\).*pass \[x\]"):
        hmm.baum_welch(start, x)


def test_lists_of_one_symbol_each_train_with_a_warning():
    with pytest.warns(JstructWarning, match=r"the shape \(3, 1\): each is one symbol"):
        hmm.supervised([[0], [1], [0]], [[0], [1], [1]], 2, 2)
