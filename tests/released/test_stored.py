import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jstruct
from jstruct.models import loading, store
from jstruct.training import result_cache
from jstruct.training.linear import preconditioning
from tests.released import stored

FOLDERS = sorted(Path(__file__).parent.glob("version-*"))
MODELS = [path for folder in FOLDERS for path in sorted(folder.glob("*.model"))]


def having(name):
    return [folder for folder in FOLDERS if (folder / name).exists()]


def test_there_is_a_stored_model_of_every_kind():
    assert {store.read(path).kind for path in MODELS} == set(loading._KINDS)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_model_predicts_as_it_did(path):
    expected = json.loads(path.with_name("predictions.json").read_text())[path.stem]
    found = json.loads(json.dumps(stored.predictions(jstruct.load(path), path.parent)))
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    assert jax.tree.leaves(found) == pytest.approx(jax.tree.leaves(expected), abs=1e-4)


@pytest.mark.parametrize("folder", having("checkpoint"), ids=lambda folder: folder.name)
def test_a_stored_checkpoint_resumes(folder, tmp_path, monkeypatch):
    shutil.copytree(folder / "checkpoint", tmp_path / "checkpoint")
    data, resumed, whole = folder / "recipes.tsv", [], []
    options = stored.INTERRUPTED | {"checkpoint": tmp_path / "checkpoint", "resume": True}
    jstruct.Tagger.train(data, progress=resumed.append, **options)
    # Some labels are unknown, and that release took unscaled steps on those.
    unscaled = preconditioning.Preconditioner(np.float32(1))
    monkeypatch.setattr(preconditioning, "preconditioner", lambda *_: unscaled)
    jstruct.Tagger.train(data, progress=whole.append, **stored.INTERRUPTED)
    assert [x.objective for x in resumed] == pytest.approx(
        [x.objective for x in whole[3:]], rel=1e-4
    )


def test_a_resumed_checkpoint_tells_older_releases_that_it_is_newer(tmp_path):
    shutil.copytree(FOLDERS[0] / "checkpoint", tmp_path / "checkpoint")
    folder = tmp_path / "checkpoint" / "weights"
    before = result_cache.identity_in(folder)
    options = stored.INTERRUPTED | {"checkpoint": folder.parent, "resume": True}
    jstruct.Tagger.train(FOLDERS[0] / "recipes.tsv", **options)
    assert before["format version"] == 1
    assert result_cache.identity_in(folder) == before | {"format version": 2}


def test_a_stored_checkpoint_refuses_a_later_setting_that_is_not_at_its_default(tmp_path):
    shutil.copytree(FOLDERS[0] / "checkpoint", tmp_path / "checkpoint")
    options = stored.INTERRUPTED | {"checkpoint": tmp_path / "checkpoint", "resume": True}
    with pytest.raises(jstruct.InputError, match=r"made with label_weights=None \(now {'O': 2"):
        jstruct.Tagger.train(FOLDERS[0] / "recipes.tsv", label_weights="O=2", **options)


@pytest.mark.parametrize("folder", having("page.answers.jsonl"), ids=lambda folder: folder.name)
def test_stored_answers_are_read(folder, cli, write):
    flags = f"--model={folder}/segmenter.model", f"--answers={folder}/page.answers.jsonl"
    assert (
        cli("label", write("\n".join(stored.NEW_JAPANESE)), *flags).out
        == "猫 が|ホ-テ-ル|で 歌 う\n"
    )
