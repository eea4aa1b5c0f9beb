import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest

import jstruct
from jstruct import InputError, Tagger
from jstruct.corpus.sentence import probabilities
from jstruct.models import fitting
from tests.encoders import tiny
from tests.models.test_behaviours import CASES, SUPERVISED, WORDS, each, trained

VECTORS = {"dogs": [1, 0], "owls": [0.9, 0], "bark": [0, 1], "nap": [0, 0.9]}
GOLD = "dogs\tB-N\nbark\tO\n\nbark\tO\ndogs\tB-N\n"


@pytest.mark.parametrize("raw", ["owls\nnap\n\nnap\nowls\n", "owls nap\nnap owls\n"])
def test_a_student_learns_from_raw_text_what_only_the_encoder_knew(raw, cli, write, tmp_path):
    vectors, gold = tiny.write_vectors(tmp_path / "words.vec", VECTORS), write(GOLD, "gold.tsv")
    template = write("U:%x[0,0]\n", "template")
    cli("train", gold, f"--encoder={vectors}", f"--template={template}", f"--model={tmp_path}/t")
    flags = f"--teacher={tmp_path}/t", f"--model={tmp_path}/s", f"--gold={gold}", f"--dev={gold}"
    ran = cli("distill", write(raw), *flags, "--label_column=1", "--l2=0.01", "--json")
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


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jstruct.JstructWarning")
@each(["tagger", "segmenter", "phrase tagger"], slow=())
def test_a_perceptron_teaches_only_its_best_labels(name):
    teacher = CASES[name].train(algorithm="perceptron")
    [taught] = teacher.pseudo_labelled(["bigyakshunt" if name == "segmenter" else WORDS[4]])
    if name == "segmenter":
        assert taught.words() == teacher.segment("bigyakshunt")
    else:
        assert list(taught.labels) == [(label,) for label in teacher.tag(WORDS[4])]


@pytest.mark.slow
def test_a_segmenter_that_is_sure_of_no_gap_can_teach():
    teacher = CASES["segmenter"].train(l2=1e3)
    assert not teacher.pseudo_labelled(["bigowls"])[0].gaps.strip()
    assert jstruct.distill(teacher, ["bigowls"]).summary["ambiguous"] == 6


def test_a_student_of_phrases_meets_the_gold_ones_as_its_teacher_did():
    case = CASES["phrase tagger"]
    student = {"init": trained("phrase tagger").blank()}
    tasks = (fitting.new_task(case.task, x).load(case.data) for x in (case.settings, student))
    first, second = (task._single for task in tasks)
    assert first == second and first


@pytest.mark.parametrize(
    ("name", "content", "lengths"),
    [
        ("tagger", "big owls\n\nbees hunt now\n", [2, 3]),
        ("tagger", "big B-NP\nowls I-NP\n\nbees B-NP\n", [2, 1]),
        ("tagger", "big\nowls\n", [2]),
        ("phrase tagger", "big owls\nbees hunt\n\n", [2, 2]),
        ("parser", "big owls hunt\n", [3]),
        ("tagger", "owls hunt.\nbees nap.\n", [3, 3]),
        ("parser", "Big owls hunt. Bees nap.\n", [4, 3]),
        ("segmenter", "bigowls\nbees hunt\n", [7, 9]),
    ],
)
def test_raw_text_is_told_from_columns(name, content, lengths, write):
    assert list(map(len, trained(name).read_raw(write(content), None))) == lengths


def test_raw_text_that_lacks_what_the_teacher_reads_is_noticed(write):
    with pytest.raises(InputError, match="reads their tags too"):
        replace(trained("parser"), tags=frozenset("NV")).read_raw(write("owls hunt\n"), None)
