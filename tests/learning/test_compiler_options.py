"""A small corpus's training step is compiled with less care."""

import pytest

from jstruct import Tagger
from jstruct.learning import devices, steps
from jstruct.models import fitting

WORDS, LABELS = [["the", "dog", "runs"], ["a", "run"]], [["D", "N", "V"], ["D", "N"]]


@pytest.fixture
def asked(monkeypatch):
    """The options that training asks for, with none from the environment."""
    found, options = [], devices.compiler_options

    def noted(*arguments):
        found.append(options(*arguments))
        return found[-1]

    monkeypatch.setattr(devices, "compiler_options", noted)
    monkeypatch.setenv("XLA_FLAGS", "")
    steps._jitted.cache_clear()
    yield found
    steps._jitted.cache_clear()
    devices._has_options.cache_clear()


def test_the_quickly_compiled_step_trains_the_same_model(asked, monkeypatch):
    quick = Tagger.train(WORDS, LABELS)
    assert asked[-1].items() >= devices._EFFORTS["least"].items()
    monkeypatch.setitem(devices._EFFORTS, "least", {})
    steps._jitted.cache_clear()
    usual = Tagger.train(WORDS, LABELS)
    assert quick.summary["objective"] == pytest.approx(usual.summary["objective"], rel=1e-4)


def test_the_environment_has_the_last_word(asked, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    expected = devices._EFFORTS["least"].keys() - {"xla_backend_optimization_level"}
    assert devices.compiler_options(None, "least").keys() == expected
    assert devices.compiler_options(None, "full") == {}


def test_options_that_the_compiler_does_not_know_are_left_out(asked, monkeypatch):
    monkeypatch.setitem(devices._EFFORTS, "least", {"xla_of_another_version": True})
    devices._has_options.cache_clear()
    assert devices.compiler_options(None, "least") == {}
    assert devices.compiler_options(None, "light") == devices._LIGHT


@pytest.mark.parametrize(
    ("units", "settings", "expected"),
    [
        (20_000, {}, "least"),
        (200_000, {}, "light"),
        (200_000, {"max_iterations": 5}, "least"),
        (200_000, {"algorithm": "sgd", "max_iterations": 2}, "least"),
        (200_000, {"algorithm": "sgd"}, "light"),
        (100, {"algorithm": "perceptron"}, "light"),
    ],
)
def test_the_effort_goes_by_the_length_of_the_run(units, settings, expected):
    assert fitting.new_task("tag", settings).load(WORDS, LABELS).effort(units) == expected
