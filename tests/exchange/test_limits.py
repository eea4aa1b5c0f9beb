"""Models that a format cannot hold, and files that are damaged."""

import random
import tracemalloc

import numpy as np
import pytest

import jstruct
from jstruct import InputError, ModelError, Tagger

WORDS, LABELS = [["Ann", "met", "Bo"], ["Bo", "ran"]], [["N", "V", "N"], ["N", "V"]]
PLAIN = "U0:%x[0,0]\nU1:%x[-1,0]\nB\n"


def trained(labels=LABELS, **settings):
    return Tagger.train(WORDS, labels, max_iterations=3, **{"template": PLAIN} | settings)


@pytest.mark.parametrize(
    ("to", "settings", "blamed"),
    [
        ("crfsuite", {"template": f"{PLAIN}B1:%x[0,0]\n"}, r"line B1:%x\[0,0\]"),
        ("crfsuite", {"hash_bits": 10}, "hashed features"),
        ("crfsuite", {"maxent": True}, "%label; train it without --maxent"),
        ("crfpp", {"template": "U:%lower[0,0]\n"}, "the function %lower"),
        ("crfpp", {"template": "U:%x[9,0]\n"}, "more than 8 tokens away"),
        ("crfpp", {"template": "U%%:%x[0,0]\n"}, "a percent sign"),
        ("crfpp", {"template": "U a:%x[0,0]\n"}, "a space"),
        ("crfpp", {"template": "*\nu:%x[0,0]\n"}, "Wapiti's syntax"),
        ("crfpp", {"labels": [["N", "a verb", "N"], ["N", "V"]]}, "the label 'a verb'"),
    ],
)
def test_a_refusal_blames_the_feature_and_writes_nothing(write, to, settings, blamed):
    path = write("before")
    with pytest.raises(InputError, match=f"cannot hold .*{blamed}"):
        jstruct.export(trained(**settings), path, to=to)
    assert path.read_text() == "before"


@pytest.mark.parametrize("to", ["crfsuite", "crfpp"])
def test_an_encoder_is_refused_and_its_student_is_not(tiny_encoder, tmp_path, to):
    teacher = trained(encoder=str(tiny_encoder))
    with pytest.raises(InputError, match=r"its encoder.*distill"):
        jstruct.export(teacher, tmp_path / "model", to=to)
    student = jstruct.distill(teacher, WORDS, max_iterations=3)
    jstruct.export(student, tmp_path / "model", to=to)
    names = ["U0:Ann", "U1:Bo"]
    weights = [x.model.unary.rows(names) for x in (student, jstruct.load(tmp_path / "model"))]
    assert weights[0].any() and np.array_equal(*weights)


def test_clusters_are_refused(tmp_path):
    tagger = trained(clusters=jstruct.Clusters.train(WORDS * 3, states=2))
    with pytest.raises(InputError, match="reads %cluster; train it without"):
        jstruct.export(tagger, tmp_path / "model", to="crfsuite")


def test_the_command_refuses(cli, model, segmenter_file, tmp_path):
    output = f"--output={tmp_path / 'new'}"
    assert "kind segmenter" in cli("export", segmenter_file, "--to=crfpp", output, status=1).err
    assert "crfpp" in cli("export", model, "--to=crf++", output, status=2).err
    assert "crfsuite" in cli("export", model, output, status=2).err
    assert "--output" in cli("export", model, "--to=crfsuite", status=2).err
    same = f"--output={model}"
    assert "also an input" in cli("export", model, "--to=crfsuite", same, status=1).err


@pytest.fixture(scope="module", params=["crfsuite", "crfpp"])
def whole(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "model"
    jstruct.export(trained(), path, to=request.param)
    return path.read_bytes()


def test_a_cut_file_is_never_taken_for_whole(whole, write):
    for size in range(0, len(whole), 1 + len(whole) // 500):
        with pytest.raises(ModelError, match=r"data.txt: "):
            jstruct.load(write(whole[:size]))


def damaged(whole, chance):
    """Most of a binary model is empty slots, so the damage is aimed beside the other bytes."""
    data, used = bytearray(whole), [at for at, byte in enumerate(whole) if byte]
    extremes = [bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\0\1", b"999999999", b"\n", b""]
    for _ in range(chance.randint(1, 3)):
        at = max(0, chance.choice(used) - chance.randrange(4))
        new = chance.choice([*extremes, *(chance.randbytes(1) for _ in range(4))])
        data[at : at + chance.choice([len(new)] * 6 + [0, 5])] = new
    return bytes(data)


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_gives_a_message_or_a_model_that_works(whole, write):
    """Neither format has a checksum, so a changed weight or name cannot be noticed."""
    chance, refused = random.Random(0), 0
    jstruct.load(write(whole))  # So that no import is measured.
    for _ in range(600):
        path = write(damaged(whole, chance))
        tracemalloc.start()
        try:
            tagger = jstruct.load(path)
        except ModelError:
            refused += 1
            continue
        finally:
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            assert peak < 2_000_000
        token = (
            ["U0:Ann"] if tagger.model.template.attributes else ["Ann"] * len(tagger.layout.inputs)
        )
        assert set(tagger.tag([token, token])) <= set(tagger.labels)
    assert 200 < refused < 600
