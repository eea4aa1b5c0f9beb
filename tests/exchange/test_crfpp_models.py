"""CRF++'s text models, against an enumeration that reads the format by itself."""

import itertools
import re

import numpy as np
import pytest

import jstruct
from jstruct import JstructWarning, ModelError, Tagger

LINES = ["U0:%x[0,0]", "U1:%x[-2,0]/%x[1,1]", "U_bias", "B", "B1:%x[0,1]"]
SENTENCES = [
    [("東京", "N"), ("に", "P"), ("行く", "V")],
    [("大阪", "N")],
    [("行く", "V"), ("と", "P"), ("東京", "N"), ("#", "_")],
]
LABELS = ["O", "B-X", "I-X"]


def expanded(line, tokens, t):
    def cell(match):
        at, size = t + int(match[1]), len(tokens)
        if 0 <= at < size:
            return tokens[at][int(match[2])]
        return f"_B{at}" if at < 0 else f"_B+{at - size + 1}"

    return re.sub(r"%x\[(-?\d+),(\d+)\]", cell, line)


def model_text(lines=LINES):
    """Random weights for the features of the first two sentences."""
    places, count = {}, 0
    for tokens, line in itertools.product(SENTENCES[:2], lines):
        for name in (expanded(line, tokens, t) for t in range(len(tokens))):
            if name not in places:
                places[name], count = count, count + (3 if name[0] == "U" else 9)
    sections = [
        ["version: 100", "cost-factor: 1", f"maxid: {count}", "xsize: 2"],
        LABELS,
        lines,
        [f"{at} {name}" for name, at in sorted(places.items())],
        [f"{x:.16f}" for x in np.random.default_rng(0).normal(size=count)],
    ]
    return "\n\n".join(map("\n".join, sections)) + "\n"


def enumerated(text, tokens):
    """The best labels and the marginals."""
    header, labels, lines, listed, weights = (x.split("\n") for x in text[:-1].split("\n\n"))
    places = {name: int(at) for at, name in (line.split(" ", 1) for line in listed)}
    assert header[2] == f"maxid: {len(weights)}"
    size = len(labels)
    paths = np.array(list(itertools.product(range(size), repeat=len(tokens))))
    weights, scores = np.array(weights, float), np.zeros(len(paths))
    for line, t in itertools.product(lines, range(len(tokens))):
        at = places.get(expanded(line, tokens, t))
        if at is not None and line[0] == "U":
            scores += weights[at + paths[:, t]]
        elif at is not None and t:
            scores += weights[at + paths[:, t - 1] * size + paths[:, t]]
    probabilities = np.exp(scores) / np.exp(scores).sum()
    marginals = np.einsum("p,ptl->tl", probabilities, np.eye(size)[paths])
    return [labels[k] for k in paths[scores.argmax()]], marginals


def assert_same(tagger, text):
    for tokens, found in zip(SENTENCES, tagger.predict_marginals(SENTENCES), strict=True):
        labels, marginals = enumerated(text, tokens)
        assert found.labels == labels
        np.testing.assert_allclose(found.marginals, marginals, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "lines",
    [
        LINES,
        LINES[:3],
        ["B1:%x[0,1]", "B2"],
        ["U0:%x[0,0]", "B", "B", "B%x[0,1]"],
        ["U:%x[8,1] ", "B "],
    ],
)
def test_reading_and_writing_keep_the_scores(write, tmp_path, lines):
    text = model_text(lines)
    tagger = jstruct.load(write(text))
    assert tagger.labels == tuple(LABELS)
    assert_same(tagger, text)
    jstruct.export(tagger, tmp_path / "again", to="crfpp")
    assert_same(tagger, (tmp_path / "again").read_text("utf-8"))


@pytest.mark.filterwarnings("ignore:.*read as")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp932", "euc_jp"])
def test_a_model_from_windows_or_in_an_older_encoding(write, encoding):
    path = write(model_text().replace("\n", "\r\n").encode(encoding))
    assert_same(jstruct.load(path), model_text())


def test_the_cost_factor_is_ignored_as_in_crf_test(write):
    with pytest.warns(JstructWarning, match="cost-factor of 2 is ignored"):
        tagger = jstruct.load(write(model_text().replace("factor: 1", "factor: 2")))
    assert_same(tagger, model_text())


def test_export_names_the_columns_that_training_chose(cli, write, tmp_path):
    data, model = write("x the D\ny dog N\n"), tmp_path / "model"
    template = write("U:%x[0,0]\n", "template")
    cli("train", data, "--columns=1", f"--template={template}", f"--model={model}")
    output = f"--output={tmp_path / 'theirs'}"
    assert "reads only column 1" in cli("export", model, "--to=crfpp", output).err
    assert "--columns=1" in cli("export", model, "--to=crfsuite", output).err


def test_a_model_trained_here(tmp_path):
    labels = [["B-X", None, "O"], ["B-X"], ["O", "O", {"B-X", "O"}, "I-X"]]
    template = "# A comment.\nU0:%x[ 0, 0]\nU1:%x[+1,1]\nB\nB1:%x[-1,1]\n"
    tagger = Tagger.train(SENTENCES, labels, template=template, share_weights=True)
    jstruct.export(tagger, tmp_path / "model", to="crfpp")
    text = (tmp_path / "model").read_text("utf-8")
    assert "\nxsize: 2\n" in text and "\n\nU0:%x[0,0]\nU1:%x[1,1]\nB1:%x[-1,1]\nB\n\n" in text
    assert_same(tagger, text)


def test_a_token_with_a_space_is_left_out_with_a_warning(tmp_path):
    tagger = Tagger.train([["New York", "New"]], [["X", "Y"]], template="U:%x[0,0]\n")
    with pytest.warns(JstructWarning, match=r"1 feature.*'U:New York'"):
        jstruct.export(tagger, tmp_path / "model", to="crfpp")
    assert jstruct.load(tmp_path / "model").model.unary.vocabulary.names().tolist() == ["U:New"]


def test_the_commands_take_its_model_and_train_on(cli, write, tmp_path):
    theirs, ours = write(model_text(), "model.txt"), tmp_path / "ours"
    data = write("大阪\tN\tB-Y\nに\tP\tO\n\n" * 3)
    predicted = [
        line.split("\t")[-1] for line in cli("predict", data, f"--model={theirs}").out.split("\n")
    ]
    assert predicted[:2] == enumerated(model_text(), [("大阪", "N"), ("に", "P")])[0]
    assert cli("inspect", theirs, "--template").out.split() == LINES
    cli("train", data, f"--init={theirs}", "--anchor", f"--model={ours}")
    before, after = jstruct.load(theirs), jstruct.load(ours)
    assert after.tag([("大阪", "N"), ("に", "P")]) == ["B-Y", "O"]
    columns = list(map(after.labels.index, LABELS))
    unseen = [x.model.unary.rows(["U0:東京"])[0] for x in (before, after)]
    np.testing.assert_allclose(unseen[1][columns], unseen[0], atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("xsize: 2", "xsize: 1", r"reads column 1, but the data has only column 0"),
        ("maxid: ", "maxid: 9999999", r"it has \d+ weights, and its maxid is 999,"),
        ("\n0 U0", "\n1 U0", "do not add up"),
        ("\n0 U0", "\nU0", r"line \d+ is not a number and a feature"),
        ("\nI-X", "\nO", "a label stands twice"),
        ("U0:大阪", "U0:東京", "a feature stands twice"),
        ("U0:%x", "U0:%state", "has the function %state"),
        ("0.1257302210933933", "nan", "not a number"),
        ("0.1257302210933933", "0,12", "line 30 is not a weight"),
    ],
)
def test_a_damaged_model_gets_its_cause(write, old, new, cause):
    assert old in model_text()
    with pytest.raises(ModelError, match=f"data.txt: the model file is damaged: .*{cause}"):
        jstruct.load(write(model_text().replace(old, new, 1)))


def test_its_binary_model_is_named(write):
    opening = np.array([100, 0], "<u4").tobytes() + np.array(1, "<f8").tobytes()
    with pytest.raises(ModelError, match=r"binary model.*crf_learn -t"):
        jstruct.load(write(opening + bytes(40)))
