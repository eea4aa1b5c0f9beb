"""A small corpus's compiled steps serve later runs, and only those that they suit."""

import functools
import os
import subprocess
import sys

import pytest

from jstruct import Tagger
from jstruct.cli.support.caching import stored_steps
from jstruct.learning import steps

FIRST = [["the", "dog", "runs"], ["a", "run"]], [["D", "N", "V"], ["D", "N"]]
OTHER = [["salt", "and", "oil"], ["hot", "oil", "!"]], [["N", "C", "N"], ["A", "N", "P"]]


@pytest.fixture
def compilings(monkeypatch, tmp_path):
    """Has steps stored, and notes each time that some are traced and compiled."""
    found, compiled = [], steps.compiled
    monkeypatch.setattr(steps, "compiled", lambda calls: found.append(1) or compiled(calls))
    monkeypatch.setattr(steps, "stored", functools.partial(stored_steps.compiled, tmp_path))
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


@pytest.fixture
def python(tmp_path):
    """Runs a process that has two devices and a cache of its own. Returns the entries' ages."""
    environment = {k: x for k, x in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_NUM_CPU_DEVICES": "2"}

    def run(*arguments):
        subprocess.run([sys.executable, *arguments], env=environment, check=True)
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("jstruct/steps-*")}

    return run


@pytest.mark.slow
def test_the_command_keeps_an_entry_for_each_number_of_devices(python, tmp_path):
    (corpus := tmp_path / "corpus.txt").write_text("the D\ndog N\n\na D\nrun N\n")
    entries, models = [], []
    for devices in (1, 2, 1, 2):
        flags = f"--model={tmp_path / 'model'}", f"--devices={devices}"
        entries.append(python("-m", "jstruct", "train", corpus, *flags))
        models.append((tmp_path / "model").read_bytes())
    assert list(map(len, entries)) == [1, 2, 2, 2]
    assert entries[1] == entries[3] and models[:2] == models[2:]


@pytest.mark.slow
def test_no_entry_is_made_of_functions_that_came_from_jaxs_cache(python):
    start = "import jstruct.cli.support.caching.compilation as c, jstruct; c.cache()"
    train, keep = f"jstruct.Tagger.train(*{FIRST}, devices=1)", "c.keep_steps()"
    assert not python("-c", f"{start}; {train}")
    entries = python("-c", f"{start}; {train}; {keep}; {train}")
    assert len(entries) == 1
    assert python("-c", f"{start}; {keep}; {train}") == entries
