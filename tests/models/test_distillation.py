import json
import pickle
import shutil

import numpy as np
import pytest

import jstruct
from jstruct import InputError, Tagger
from jstruct.corpus.sentence import probabilities
from tests.encoders import tiny
from tests.models.test_behaviours import CASES, SUPERVISED, WORDS, each, trained

VECTORS = {"dogs": [1, 0], "owls": [0.9, 0], "bark": [0, 1], "nap": [0, 0.9]}
GOLD = "dogs\tB-N\nbark\tO\n\nbark\tO\ndogs\tB-N\n"


def test_a_student_learns_from_raw_text_what_only_the_encoder_knew(cli, write, tmp_path):
    vectors, gold = tiny.write_vectors(tmp_path / "words.vec", VECTORS), write(GOLD, "gold.tsv")
    template = write("U:%x[0,0]\n", "template")
    cli("train", gold, f"--encoder={vectors}", f"--template={template}", f"--model={tmp_path}/t")
    flags = f"--teacher={tmp_path}/t", f"--model={tmp_path}/s", f"--gold={gold}", f"--dev={gold}"
    ran = cli("distill", write("owls\nnap\n\nnap\nowls\n"), *flags, "--l2=0.01", "--json")
    vectors.unlink()
    student = jstruct.load(tmp_path / "s")
    assert json.loads(ran.out)["sentences"] == 4 and student.settings["l2"] == 0.01
    assert student.tag(["nap", "owls", "dogs"]) == ["O", "B-N", "B-N"]
    assert "encoder" not in student.settings and student.model.classes == student.labels
    assert cli("eval", gold, f"--model={tmp_path}/s").out.startswith("accuracy 100")


def test_the_evidence_is_the_teachers_probabilities():
    teacher, words = trained("tagger"), [["big", "yaks", "sleep"]]
    [sentence], [predicted] = teacher.pseudo_labelled(words), teacher.predict_marginals(words)
    assert probabilities(sentence.labels[1])
    for labels, row in zip(sentence.labels, predicted.marginals, strict=True):
        kept = np.isin(teacher.labels, labels)
        assert row[~kept].sum() < 0.04
        assert probabilities(labels) is None or probabilities(labels) == pytest.approx(row[kept])


@each(SUPERVISED, slow=SUPERVISED)
def test_every_kind_is_distilled_from_raw_text_alone(name, tiny_encoder, tmp_path):
    folder = shutil.copytree(tiny_encoder, tmp_path / "encoder")
    teacher = CASES[name].train(encoder=folder)
    text = [*WORDS * 4, []]
    text = list(map("".join, text)) if name == "segmenter" else text
    student = pickle.dumps(jstruct.distill(teacher, text, l2=0.01))
    shutil.rmtree(folder)
    student = pickle.loads(student)
    assert type(student) is type(teacher)
    scores = student.evaluate(CASES[name].data)
    assert (scores.spans if name == "phrase tagger" else scores).headline[1] > 0.85


@pytest.mark.parametrize(
    ("name", "text", "settings", "message"),
    [
        ("hmm", WORDS, {}, "not a model of kind hmm"),
        ("tagger", [], {}, "text for the teacher to label is empty"),
        ("tagger", WORDS, {"encoder": "any"}, "takes no encoder"),
    ],
)
def test_what_cannot_be_distilled_is_refused(name, text, settings, message):
    with pytest.raises(InputError, match=message):
        jstruct.distill(trained(name), text, **settings)


def test_bad_gold_data_is_found_before_the_teacher_works(monkeypatch):
    teacher = trained("tagger")
    monkeypatch.delattr(Tagger, "pseudo_labelled")
    with pytest.raises(InputError, match="has no labels"):
        jstruct.distill(teacher, WORDS, gold=WORDS)
