"""The models of annotators, against enumeration in float64."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import annotators
from jstruct.annotators import Answers, Parameters, RuleParameters
from jstruct.structures import annotators as internals

LABELS, ANNOTATORS = 3, 3
START = np.array([1, 0, 0, 1, 1, 0], bool)


def distributions(rng, *shape):
    return np.log(rng.dirichlet(np.ones(shape[-1]), shape[:-1]))


def case(seed, previous=LABELS):
    rng = np.random.default_rng(seed)
    shapes = (LABELS,), (LABELS, LABELS), (ANNOTATORS, previous, LABELS, LABELS)
    parameters = Parameters(*(distributions(rng, *shape) for shape in shapes))
    parameters.transition[0, 2] = -np.inf
    matrix = rng.integers(-1, LABELS, (len(START), ANNOTATORS))
    matrix[4] = -1  # No one saw this token.
    unary = rng.normal(size=(len(START), LABELS))
    unary[2] = -np.inf, 0, -np.inf  # Gold.
    return parameters, matrix, unary


def enumerated(parameters, matrix, unary):
    """The joint probability of the answers with each labelling, and the parameters that it uses."""
    for labels in itertools.product(range(LABELS), repeat=len(START)):
        uses = [(0, (y,)) if START[t] else (1, (labels[t - 1], y)) for t, y in enumerate(labels)]
        for (t, a), said in np.ndenumerate(matrix):
            previous = 0 if START[t] else max(matrix[t - 1, a], 0)
            if said >= 0:
                uses.append((2, (a, previous % parameters.confusion.shape[1], labels[t], said)))
        terms = [parameters[k][at] for k, at in uses] + [unary[t, y] for t, y in enumerate(labels)]
        yield labels, math.exp(sum(terms)), uses


@pytest.mark.parametrize(("seed", "previous"), [(0, LABELS), (1, LABELS), (2, 1)])
def test_inference_and_a_step_of_em_are_those_of_enumeration(seed, previous):
    parameters, matrix, unary = case(seed, previous)
    listed = list(enumerated(parameters, matrix, unary))
    total = sum(mass for _, mass, _ in listed)
    marginals, counts = np.zeros_like(unary), [np.full(x.shape, 0.5) for x in parameters]
    counts[1][0, 2] = 0
    prior = Parameters(*(x.copy() for x in counts))
    for labels, mass, uses in listed:
        marginals[range(len(START)), labels] += mass / total
        for k, at in uses:
            counts[k][at] += mass / total

    data = annotators.from_matrix(matrix, START), START
    with jax.enable_x64():
        found = annotators.log_likelihood(parameters, *data, unary=unary)
        assert_allclose(found, math.log(total), rtol=1e-12)
        assert_allclose(annotators.marginals(parameters, *data, unary=unary), marginals, atol=1e-12)
        best = annotators.viterbi(parameters, *data, unary=unary)
        assert tuple(best.tolist()) == max(listed, key=lambda each: each[1])[0]
        fitted, [objective] = annotators.fit(parameters, prior, *data, iterations=1, unary=unary)
        for table, expected in zip(fitted, counts, strict=True):
            assert_allclose(np.exp(table), expected / expected.sum(-1, keepdims=True), atol=1e-12)
        log_prior = sum(0.5 * x[x > -np.inf].sum() for x in parameters)
        assert_allclose(objective, math.log(total) + log_prior, rtol=1e-12)


def test_rows_padding_order_and_chunks_change_nothing(monkeypatch):
    parameters, matrix, unary = case(3)
    answers = annotators.from_matrix(matrix, START)
    expected = annotators.marginals(parameters, answers, START, unary=unary)

    slot = np.array([0, 2, 4, 6, 1, 3])  # Two rows of four steps.
    start, real, packed = np.ones(8, bool), np.isin(range(8), slot), np.full((8, LABELS), np.nan)
    start[slot], packed[slot] = START, unary
    moved = jax.tree.map(lambda x: x[::-1], answers._replace(token=slot[answers.token]))
    assert len(moved.token) % 4
    monkeypatch.setattr(internals, "_CHUNK", 4)
    data = parameters, moved, start.reshape(4, 2)
    keywords = {"unary": packed.reshape(4, 2, -1), "real": real.reshape(4, 2)}
    found = np.reshape(annotators.marginals(*data, **keywords), (8, -1))
    assert_allclose(found[slot], expected, atol=1e-6)
    assert not found[~real].any()
    assert (np.ravel(annotators.viterbi(*data, **keywords))[~real] == -1).all()


def test_a_weight_of_two_is_the_answer_twice():
    parameters, matrix, _ = case(4)
    answers = annotators.from_matrix(matrix, START)
    twice = jax.tree.map(lambda x: np.tile(x, 2), answers)
    weighted = answers._replace(weight=np.full(len(answers.token), 2.0))
    assert_allclose(
        *(annotators.evidence(parameters.confusion, x, 6) for x in (twice, weighted)), 1e-6
    )


def test_votes_and_their_counts():
    answers = annotators.from_matrix([[0, 0, 1, 1], [2, -1, 2, 2], [-1] * 4], [True, False, True])
    votes = annotators.vote(answers, 3, 3)
    assert_allclose(votes, [[0.5, 0.5, 0], [0, 0, 1], [1 / 3] * 3])
    counts = annotators.counts(votes, answers, np.array([True, False, True]), 4, sequential=True)
    assert_allclose(counts.initial, [5 / 6, 5 / 6, 1 / 3], 1e-6)
    assert_allclose(counts.transition, [[0, 0, 0.5], [0, 0, 0.5], [0, 0, 0]])
    assert counts.confusion[2, 1, 2, 2] == 1 and counts.confusion[2, 0, 0, 1] == 0.5
    assert counts.confusion.sum() == 7


def simulated(seed, tokens=600):
    rng = np.random.default_rng(seed)
    truth = rng.integers(LABELS, size=tokens)
    is_right = rng.random((tokens, 5)) < [0.95, 0.9, 0.1, 0.1, 0.1]
    matrix = np.where(is_right, truth[:, None], rng.integers(LABELS, size=is_right.shape))
    return truth, np.where(rng.random(matrix.shape) < 0.1, -1, matrix)


def test_dawid_skene_is_the_textbook_iteration_and_beats_the_vote():
    truth, matrix = simulated(0)
    said = (matrix[..., None] == np.arange(LABELS)) * 1.0
    votes = expected = said.sum(1) / said.sum((1, 2))[:, None]
    for _ in range(11):
        confusion = np.einsum("ny,nas->ays", expected, said) + 0.01
        logs = np.einsum("nas,ays->ny", said, np.log(confusion / confusion.sum(2, keepdims=True)))
        expected = np.exp(logs) * (expected.sum(0) + 0.01)
        expected /= expected.sum(1, keepdims=True)
    found, _ = annotators.dawid_skene(annotators.from_matrix(matrix), 600, 5, LABELS, iterations=10)
    assert_allclose(found, expected, atol=1e-4)
    assert (found.argmax(1) == truth).mean() > (votes.argmax(1) == truth).mean() + 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_falls(seed):
    rng, (_, matrix) = np.random.default_rng(seed), simulated(seed, 60)
    start, unary = np.arange(60) % 6 == 0, rng.normal(size=(60, LABELS))
    answers = annotators.from_matrix(matrix, start)
    answers = answers._replace(weight=rng.random(len(answers.token)))
    chain = distributions(rng, LABELS), distributions(rng, LABELS, LABELS)
    crowd = Parameters(*chain, distributions(rng, 5, LABELS, LABELS, LABELS))
    rules = RuleParameters(*chain, distributions(rng, 5, 2))
    matches = np.array([[[1, 0, 0], [0, 1, 1], [0, 0, 1]], np.ones((3, 3))], bool)
    with jax.enable_x64():
        priors = (jax.tree.map(lambda x: rng.random(x.shape), each) for each in (crowd, rules))
        fits = (
            annotators.fit(crowd, next(priors), answers, start, unary=unary),
            annotators.fit_rules(
                rules, next(priors), answers, start, matches, np.exp(chain[0]), unary=unary
            ),
        )
        for _, objective in fits:
            assert np.diff(objective).min() > -1e-9 and objective[-1] > objective[0] + 1


def test_a_lone_rule_is_right_as_often_as_it_knows():
    frequencies, matches = np.array([0.1, 0.2, 0.7]), np.array([[1, 1], [0, 1], [0, 0]], bool)
    confusion = annotators.rule_confusion(
        np.log([[0.8, 0.2]]), np.stack([matches, matches | True]), frequencies
    )
    parameters = Parameters(np.log(frequencies), np.zeros((3, 3)), confusion)
    answers = Answers(np.arange(2), np.zeros(2, int), np.arange(2))
    found = annotators.marginals(parameters, answers, np.ones(2, bool))
    knowing = np.array([[1, 0, 0], [1 / 3, 2 / 3, 0]])
    assert_allclose(found, 0.8 * knowing + 0.2 * frequencies, 1e-5)


def test_an_annotator_with_few_answers_is_like_the_rest():
    counts = np.array([[[[90.0, 10], [60, 40]]], [[[0, 0], [0, 1]]]])
    prior = annotators.pooled_prior(counts, trust=0)
    busy, rare = np.exp(annotators.estimate(counts, prior))[:, 0]
    assert_allclose(busy, [[0.9, 0.1], [0.6, 0.4]], atol=0.01)
    assert_allclose(rare, [[0.9, 0.1], [0.54, 0.46]], atol=0.01)


def test_priors_can_be_swept_under_vmap():
    parameters, matrix, _ = case(5)
    answers = annotators.from_matrix(matrix, START)

    def objective(strength):
        prior = Parameters(strength, strength, strength)
        return annotators.fit(parameters, prior, answers, START, iterations=2).objective

    assert_allclose(jax.vmap(objective)(jnp.array([0.5, 2.0]))[1], objective(2.0), 1e-5)
