"""Training tries rescaled probabilities alone, and turns to the exact step where those fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jstruct import Tagger
from jstruct.learning import summing
from jstruct.learning.adapters.chains import Chains

WORDS, LABELS = [["the", "dog", "runs"], ["a", "run"]], [["D", "N", "V"], ["D", None]]


@pytest.fixture
def is_optimistic(monkeypatch):
    """Whether it still is, after each visit."""
    found, visit = [], summing.Visits.__call__

    def noted(visits, *arguments):
        state = visit(visits, *arguments)
        found.append(visits.optimistic is not None)
        return state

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
    assert not any(is_optimistic)
    monkeypatch.setattr(Chains, "optimistic", lambda chains: chains)
    assert_allclose(found, course(init=start), rtol=1e-5)
    assert np.isfinite(found).all() and found[-1] < found[0] / 10
