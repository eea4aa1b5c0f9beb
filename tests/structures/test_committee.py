import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import committee
from jstruct.committee import Decisions

FIRST = jnp.array([[0, 0.6, 0.4], [0, 0.1, 0.9]])
SECOND = jnp.array([[0, 0.2, 0.8], [0.5, 0.3, 0.2]])
BOTH, GOLD = jnp.stack([FIRST, SECOND]), jnp.array([1, 0])


def test_the_ways_of_combining():
    assert_allclose(committee.vote(BOTH), [[0, 0.4, 0.6], [0.25, 0.2, 0.55]], rtol=1e-6)
    assert_allclose(committee.vote(committee.best_only(BOTH)), [[0, 0.3, 0.4], [0.25, 0, 0.45]])
    assert_allclose(
        committee.vote(committee.unweighted(BOTH), [3, 1]), [[0, 0.75, 0.25], [0.25, 0, 0.75]]
    )
    assert_allclose(committee.switch(BOTH), [SECOND[0], FIRST[1]])
    assert_allclose(committee.switch(BOTH, [0, 1]), SECOND)
    subsets = jnp.array([[1, 0], [0, 1], [1, 1]])
    assert jax.vmap(committee.upper_bound, (None, None, 0))(BOTH, GOLD, subsets).tolist() == [
        0.5,
        0.5,
        1,
    ]


def test_ta_spreads_the_rest_over_the_other_candidates():
    chosen, candidates = (
        jnp.eye(4)[jnp.array([1, 3])],
        jnp.array([[0, 1, 1, 1], [0, 0, 0, 1]], bool),
    )
    weights = committee.by_accuracy(chosen, jnp.array([0.8, 0.5]), candidates, jnp.array([0, 1]))
    assert_allclose(weights, [[0, 0.8, 0.1, 0.1], [0, 0, 0, 1]], rtol=1e-6)


def simulated(size=20_000):
    """True probabilities, gold heads drawn from them, and each row's class."""
    rng = np.random.default_rng(0)
    scores = 2 * rng.normal(size=(size, 4))
    gold = (scores + rng.gumbel(size=scores.shape)).argmax(1)
    return jax.nn.softmax(scores), jnp.array(gold), jnp.arange(size) % 2


def test_standardising_undoes_each_classs_own_distortion():
    truth, gold, classes = simulated()
    claimed, candidates = (
        jax.nn.softmax(jnp.log(truth) * jnp.array([2, 0.5])[classes, None]),
        truth > 0,
    )
    normal = committee.standardise(
        claimed, committee.fit_curves(claimed, gold, candidates), candidates
    )
    curves = committee.fit_curves(claimed, gold, candidates, classes, 2)
    by_class = committee.standardise(claimed, curves, candidates, classes)
    losses = [float(committee.cross_entropy(x, gold)) for x in (claimed, normal, by_class, truth)]
    assert losses == sorted(losses, reverse=True)
    assert losses[2] == pytest.approx(losses[3], abs=0.02)
    curve = committee.probability_accuracy(committee.decisions(by_class, gold))
    assert_allclose(curve.accuracy[4:], curve.x[4:], atol=0.03)
    right = np.asarray(claimed.argmax(1) == gold)
    assert_allclose(
        committee.fit_accuracies(claimed, gold, classes, 2), right.reshape(-1, 2).mean(0), atol=1e-3
    )


def test_a_knot_with_only_wrong_heads_near_it_stays_finite():
    claimed = jnp.tile(jnp.array([[0.0015, 0.9985], [0.004, 0.996]]), (50_000, 1))
    classes = jnp.zeros(len(claimed), int)
    gold = jnp.where(jnp.arange(len(claimed)) % 2, 0, 1)
    curves = committee.fit_curves(claimed, gold, claimed > 0, classes, 2)
    assert ((curves > 0) & (curves <= 1)).all()


def test_the_learnt_shares_are_those_of_the_mixture():
    truth, gold, _ = simulated()
    other = jnp.roll(truth, 1, axis=0)
    gold = jnp.where(jnp.arange(len(gold)) % 4 == 0, jnp.roll(gold, 1), gold)
    assert_allclose(
        committee.learn_shares(jnp.stack([truth, other]), gold), [0.75, 0.25], atol=0.015
    )


def test_the_coverage_curve_and_the_threshold():
    confidence = jnp.array([0.9, 0.5, 0.99, 0.5, 0.7, 0.8])
    made = Decisions(
        confidence, jnp.array([1, 0, 0, 1, 0, 1], bool), jnp.array([1, 1, 0, 1, 1, 1], bool)
    )
    # The last two tie, so taking one of them earns a half.
    curve = committee.coverage_accuracy(made, jnp.arange(1, 6) / 5)
    assert_allclose(curve.accuracy, [1, 1, 2 / 3, 2.5 / 4, 3 / 5], rtol=1e-6)
    taken = np.linspace(2.5, 5, 11)
    assert_allclose(
        committee.eleven_point(made),
        np.mean(np.interp(taken, [2, 3, 5], [2, 2, 3]) / taken),
        rtol=1e-6,
    )
    assert_allclose([committee.threshold_for(made, x) for x in (0.6, 0.65, 0.9)], [0.5, 0.7, 0.8])
    assert committee.threshold_for(made._replace(correct=~made.scored), 0.5) == np.inf


def test_cross_entropy_averages_within_sentences_first():
    rows, gold = jnp.array([[0.5, 0.5], [0.25, 0.75], [1, 0], [1, 0]]), jnp.array([0, 0, 0, -1])
    found = committee.cross_entropy(rows, gold, jnp.array([0, 0, 1, 2]))
    assert_allclose(found, (np.log(2) + np.log(4)) / 4, rtol=1e-6)
    assert committee.cross_entropy(rows, jnp.ones(4, int)) == np.inf


def test_a_vote_with_a_cycle_becomes_a_tree():
    weights = jnp.array([[0.3, 0, 0.7], [0.4, 0.6, 0]])
    assert committee.to_tree(weights, projective=False).tolist() == [2, 0]
