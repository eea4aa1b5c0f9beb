import gzip
import json
import os
import pickle
import shutil
from pathlib import Path

import jax
import pytest

import jstruct
from jstruct import serialization
from jstruct.annotation import log
from jstruct.annotation.edits import Sample
from jstruct.annotation.pools import Marked
from jstruct.annotation.review import Review
from jstruct.supervision.auditing import audit
from jstruct.training import result_cache
from tests.released import stored, varieties

FOLDER = Path(__file__).with_name("version-2")
KINDS = json.loads((FOLDER / "predictions.json").read_text())
VARIETIES = json.loads((FOLDER / "varieties/predictions.json").read_text())


@pytest.fixture(autouse=True)
def encoders(monkeypatch):
    places = (str(FOLDER / "varieties" / name) for name in ("encoder", "words.vec"))
    monkeypatch.setenv("JSTRUCT_ENCODER", os.pathsep.join(places))


def unpacked(name):
    return gzip.decompress((FOLDER / f"{name}.gz").read_bytes())


def check(model, expected):
    found = json.loads(json.dumps(varieties.predictions(model)))
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    # An encoder's vectors are rounded to half precision.
    tolerance = 2e-3 if "encoder" in model.settings else 1e-4
    assert jax.tree.leaves(found) == pytest.approx(jax.tree.leaves(expected), abs=tolerance)


@pytest.mark.parametrize("name", VARIETIES)
def test_a_stored_variety_predicts_as_it_did(name, write, monkeypatch):
    if name.endswith("bundled"):
        monkeypatch.delenv("JSTRUCT_ENCODER")
    path = write(unpacked(f"varieties/{name}.model"), "model")
    check(jstruct.load(path), VARIETIES[name])
    monkeypatch.setattr(serialization, "NEWEST_VERSION", 1)
    with pytest.raises(jstruct.ModelError, match="format version 2"):
        jstruct.load(path)


@pytest.mark.parametrize("name", KINDS | VARIETIES)
def test_a_pickle_predicts_as_its_model_did(name):
    check(pickle.loads(unpacked(f"pickles/{name}.pickle")), (KINDS | VARIETIES)[name])


def test_the_span_editors_answers_are_read(cli, write):
    model = write(unpacked("varieties/shared-weights.model"), "model")
    path, text = FOLDER / "editor.answers.jsonl", "\n\n".join(map("\n".join, stored.NEW_WORDS))
    written = cli("label", write(text), f"--model={model}", f"--answers={path}").out
    labels = [line.split("\t")[1] for line in written.splitlines() if line]
    assert labels[:4] == ["?", "B-FOOD", "I-FOOD", "O"]
    assert labels[7] == "B-TOOL|B-UNIT" and labels[9] == "?"
    pool, answers = log.parse(varieties.pool_of(jstruct.load(model)), path)
    assert pool.added == ("TOOL",)
    assert [x.sample for x in answers.values()] == [Sample(2, 1.5, Marked(1, 3, ("FOOD",))), None]


def test_the_answers_to_an_audit_are_read(tmp_path):
    shutil.copy(FOLDER / "audited.copy.tsv.answers.jsonl", tmp_path)
    subject, *_ = audit.opened(FOLDER / "audited.tsv", None, "tag", None, {})
    review = Review(subject, [], tmp_path / "audited.copy.tsv")
    review.stop()
    assert review.corrections() == {0: {0: ("B-FOOD",), 1: ("I-FOOD",)}, 1: {}}


def test_a_stored_checkpoint_goes_on_as_it_would_have(tmp_path):
    folder, resumed = shutil.copytree(FOLDER / "checkpoints/lbfgs", tmp_path / "checkpoint"), []
    assert result_cache.identity_in(folder / "weights")["format version"] == 2
    keeping = {"checkpoint": folder, "resume": True}
    jstruct.Tagger.train(
        varieties.RECIPES, progress=resumed.append, **varieties.CHECKPOINTED, **keeping
    )
    expected = json.loads((FOLDER / "checkpoints/objectives.json").read_text())["lbfgs"]
    assert [each.objective for each in resumed] == pytest.approx(expected, rel=1e-3)
