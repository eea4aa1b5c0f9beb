"""A small corpus's compiled steps serve later runs, and only those that they suit."""

import functools
import os
import subprocess
import sys

import pytest

from jstruct import Tagger
from jstruct.cli.support import stored_steps
from jstruct.learning import steps

FIRST = [["the", "dog", "runs"], ["a", "run"]], [["D", "N", "V"], ["D", "N"]]
OTHER = [["salt", "and", "oil"], ["hot", "oil", "!"]], [["N", "C", "N"], ["A", "N", "P"]]


@pytest.fixture
def compilings(monkeypatch, tmp_path):
    """Has steps stored, and notes each time that some are traced and compiled."""
    found, compiled = [], steps.compiled
    monkeypatch.setattr(steps, "compiled", lambda calls: found.append(1) or compiled(calls))
    monkeypatch.setattr(steps, "stored", functools.partial(stored_steps.compiled, tmp_path))
    steps._jitted.cache_clear()  # Other tests' functions may have come from JAX's cache.
    stored_steps._surroundings.cache_clear()
    yield found
    stored_steps._surroundings.cache_clear()


def objective(corpus, **settings):
    return Tagger.train(*corpus, devices=1, **settings).summary["objective"]


@pytest.mark.slow
def test_another_corpus_with_other_labels_and_penalties_is_not_traced(compilings, monkeypatch):
    objective(FIRST)
    found = objective(OTHER, l2=3)
    assert len(compilings) == 1
    monkeypatch.setattr(steps, "stored", None)
    assert found == objective(OTHER, l2=3)


@pytest.mark.slow
def test_what_changes_the_code_finds_no_entry(compilings, monkeypatch):
    objective(FIRST)
    objective(FIRST, l1=0.1)
    objective(FIRST, max_iterations=2)
    monkeypatch.setattr(stored_steps.machine, "processor", lambda: "another")
    stored_steps._surroundings.cache_clear()
    objective(FIRST)
    assert len(compilings) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda x: x[: len(x) // 2], lambda x: x[:999] + bytes(8) + x[1007:]]
)
def test_a_damaged_entry_is_made_again(damage, compilings, tmp_path):
    expected = objective(FIRST)
    for path in tmp_path.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [objective(FIRST), objective(FIRST)] == [expected] * 2
    assert len(compilings) == 2


@pytest.mark.slow
def test_a_folder_that_has_gone_costs_only_time(compilings, tmp_path):
    tmp_path.rmdir()
    assert objective(FIRST) == objective(FIRST)
    assert len(compilings) == 2


@pytest.mark.slow
def test_the_command_stores_steps_that_later_processes_can_run(tmp_path):
    """JAX's own cache, which the first run also fills, must not get into the second's entries."""
    (corpus := tmp_path / "corpus.txt").write_text("the D\ndog N\n\na D\nrun N\n")
    environment = {k: x for k, x in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}

    def train(name):
        command = [sys.executable, "-m", "jstruct", "train", corpus, f"--model={tmp_path / name}"]
        subprocess.run(command, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}, check=True)
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("jstruct/step-*")}

    entries = train("first")
    assert len(entries) == 3
    for path in entries:
        path.unlink()
    assert train("second") == train("third")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "third").read_bytes()
