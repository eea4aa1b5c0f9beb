"""Training tries rescaled probabilities alone, and turns to the exact step where those fail."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import Tagger
from jstruct.learning import summing
from jstruct.learning.adapters.chains import Chains

WORDS, LABELS = [["the", "dog", "runs"], ["a", "run"]], [["D", "N", "V"], ["D", None]]


@pytest.fixture
def is_optimistic(monkeypatch):
    """For each visit, whether it did without the exact step."""
    found, visit = [], summing.Visits.__call__

    def noted(visits, *arguments):
        def exact(*given):
            found[-1] = False
            return visits.exact(*given)

        found.append(True)
        return visit(replace(visits, exact=exact), *arguments)

    monkeypatch.setattr(summing.Visits, "__call__", noted)
    return found


def course(**settings):
    found = []
    Tagger.train(WORDS, LABELS, progress=found.append, max_iterations=8, **settings)
    return [each.objective for each in found]


def test_ordinary_weights_never_need_the_exact_step(is_optimistic):
    course()
    assert len(is_optimistic) > 5 and all(is_optimistic)


def test_transitions_far_apart_give_the_steps_of_the_exact_form(is_optimistic, monkeypatch):
    start = Tagger.train(WORDS, LABELS)
    start.model.transition[:] = np.float32(100) * np.eye(3)
    is_optimistic.clear()
    found = course(init=start)
    assert not is_optimistic[0]
    monkeypatch.setattr(Chains, "optimistic", lambda chains: chains)
    assert_allclose(found, course(init=start), rtol=1e-5)
    assert np.isfinite(found).all() and found[-1] < found[0] / 10


def test_a_step_after_one_that_went_too_far_is_optimistic_again(is_optimistic):
    """Else a resumed run, which knows of no such step, would round otherwise than a whole one."""
    start = Tagger.train(WORDS, LABELS)
    start.model.transition[:] = np.float32(30) * np.eye(3)
    is_optimistic.clear()
    course(init=start)
    assert not is_optimistic[0] and is_optimistic[-1]


def test_training_ends_when_the_objective_is_zero():
    found = []
    Tagger.train(WORDS, [["D", "N", "V"], ["D", "N"]], l2=0, progress=found.append)
    assert [each.objective == 0 for each in found[-2:]] == [False, True]
