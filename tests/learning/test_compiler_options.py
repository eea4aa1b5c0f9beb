"""A small corpus's training step is compiled with less care."""

import pytest

from jstruct import Tagger
from jstruct.learning import devices, steps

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
    devices._compiles_quickly.cache_clear()


def test_the_quickly_compiled_step_trains_the_same_model(asked, monkeypatch):
    quick = Tagger.train(WORDS, LABELS)
    assert asked[-1].items() >= devices._QUICK_COMPILING.items()
    monkeypatch.setattr(devices, "_QUICK_COMPILING", {})
    steps._jitted.cache_clear()
    usual = Tagger.train(WORDS, LABELS)
    assert quick.summary["objective"] == pytest.approx(usual.summary["objective"], rel=1e-4)


def test_the_environment_has_the_last_word(asked, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    expected = devices._QUICK_COMPILING.keys() - {"xla_backend_optimization_level"}
    assert devices.compiler_options(None, True).keys() == expected
    assert devices.compiler_options(None, False) == {}


def test_options_that_the_compiler_does_not_know_are_left_out(asked, monkeypatch):
    monkeypatch.setattr(devices, "_QUICK_COMPILING", {"xla_of_another_version": True})
    devices._compiles_quickly.cache_clear()
    assert devices.compiler_options(None, True) == {}
