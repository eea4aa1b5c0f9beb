import os
import random

import pytest
import safetensors

import jstruct
from jstruct import InputError, ModelError, files, serialization


def test_a_saved_model_is_safetensors_and_predicts_the_same(tagger, model, recipes, tmp_path):
    with safetensors.safe_open(model, "numpy") as opened:
        assert (opened.get_tensor("transition") == tagger.model.transition).all()
    loaded = jstruct.load(model)
    assert loaded.predict(recipes[1]) == tagger.predict(recipes[1])
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == model.read_bytes()


def test_a_cut_file_says_so(model, write):
    data = model.read_bytes()
    for size in (4, 8, 20, 500, len(data) // 2, len(data) - 1):
        with pytest.raises(ModelError, match="cut short"):
            jstruct.load(write(data[:size]))


def test_any_changed_byte_is_noticed(model, write):
    data, rng = model.read_bytes(), random.Random(0)
    for at in [*range(60), *rng.sample(range(3000), 200), *rng.sample(range(len(data)), 50)]:
        changed = bytearray(data)
        changed[at] ^= 1 << rng.randrange(8)
        with pytest.raises(ModelError, match="damaged" if at > 5000 or at < 35 else None):
            jstruct.load(write(bytes(changed)))


def test_newer_and_foreign_files(tagger, write, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(serialization, "FORMAT_VERSION", serialization.NEWEST_VERSION + 1)
        tagger.save(tmp_path / "newer")
    serialization.write(tmp_path / "other", serialization.Contents("oracle", {}, {}))
    serialization.write(tmp_path / "hollow", serialization.Contents("tagger", {}, {}))
    for path, message in {
        tmp_path / "newer": "newer than this jstruct",
        tmp_path / "other": "need a newer jstruct",
        tmp_path / "hollow": "damaged",
        tmp_path / "missing": "No such file",
        write("word LABEL\n" * 9, "text"): "not a jstruct model",
        write("", "empty"): "empty",
    }.items():
        with pytest.raises(ModelError, match=message):
            jstruct.load(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tagger, write, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = write("precious")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        tagger.save(path)
    assert path.read_text() == "precious"
    assert list(path.parent.iterdir()) == [path]


def test_replacing_keeps_permissions_and_links(write, tmp_path):
    path, link = write("old"), tmp_path / "link"
    path.chmod(0o600)
    link.symlink_to(path)
    with files.replacing(link) as stream:
        stream.write(b"new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
