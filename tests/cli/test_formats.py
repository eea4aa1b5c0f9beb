"""Other tools' formats through the commands, and `convert`."""

import csv
import io
import json
import re

import pycrfsuite
import pytest

import jstruct
from tests.corpus.test_reading import CONLLU, contents

CLEAN = '=A1\tB-X\n"\tO\n#\t?\na,b\tB-X|I-X\n\n猫\tB-Y\n-1\tI-Y\n\n'
CRFSUITE = "@weight:2\nA\tw=a\\:b\tsize=:0.5\n\\:\tw=\\\\\tsize=:-2\n\nA\tw=c\tsize=:1.5\n\n"


@pytest.mark.parametrize("to", ["columns", "conllu", "slash", "jsonl", "csv", "tsv"])
def test_labels_go_there_and_back(cli, write, to):
    there = write(cli("convert", write(CLEAN), f"--to={to}").out, "there")
    assert cli("convert", there, "--to=columns").out == CLEAN


def test_spans_go_there_and_back(cli, recipes, write):
    there = write(cli("convert", recipes[1], "--to=spans").out)
    assert contents(there) == contents(recipes[1])


@pytest.mark.parametrize("to", ["words", "kytea", "partial", "vaporetto", "conllu"])
def test_words_go_there_and_back(cli, write, to):
    clean = "猫 が 公園 で 走る\nロボット が 歌う\n"
    there = write(cli("convert", write(clean), "--task=segment", f"--to={to}").out, "there")
    assert cli("convert", there, "--task=segment", f"--format={to}", "--to=words").out == clean


def test_trees_go_there_and_back(cli, write):
    knp = "* 1D\n猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL\n"
    knp += "* -1D\n走る はしる 走る 動詞 2 * 0 子音動詞ラ行 10 基本形 2 NIL\nEOS\n"
    for clean, formats in ((knp, ["cabocha", "jsonl", "knp"]), (CONLLU, ["jsonl", "conllu"])):
        path = write(clean)
        [expected] = jstruct.read_trees(path)
        for to in formats:
            path = write(cli("convert", path, "--task=parse", f"--to={to}").out)
            [found] = jstruct.read_trees(path)
            assert (found.texts, found.heads) == (expected.texts, expected.heads)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("a\tB\tX\n", ["--to=slash"]),
        ("a\tNN\n", ["--to=spans"]),
        ("猫|が 走-る\n", ["--to=kytea", "--format=partial"]),
        (CRFSUITE, ["--to=columns"]),
    ],
)
def test_what_a_format_cannot_hold_is_refused(cli, write, content, flags):
    error = cli("convert", write(content), *flags, status=1).err
    assert re.search(r"data.txt:\d: \w+ cannot hold", error)


def test_a_spreadsheet_gets_no_formula(cli, write):
    written = cli("convert", write(CLEAN), "--to=csv").out
    assert [row[1] for row in csv.reader(io.StringIO(written))][1:4] == ["'=A1", '"', "#"]


def test_crfsuites_values_escapes_and_weights(cli, write, tmp_path):
    path, model = write(CRFSUITE), tmp_path / "model"
    assert jstruct.read(path)[0].attributes.names == ["w=a:b", "size=", "w=\\", "size="]
    trainer = pycrfsuite.Trainer(params={"c2": 1, "epsilon": 1e-8}, verbose=False)
    for _ in range(2):
        trainer.append([{"w=a:b": 1, "size=": 0.5}, {"w=\\": 1, "size=": -2}], ["A", ":"])
    trainer.append([{"w=c": 1, "size=": 1.5}], ["A"])
    trainer.set("feature.minfreq", -9)
    trainer.train(str(tmp_path / "peer"))
    out = cli("train", path, "--model", model, "--l2=1", "--weights=observed", "--json").out
    loss = trainer.logparser.last_iteration["loss"]
    assert json.loads(out)["objective"] == pytest.approx(loss, 1e-3)
    assert cli("predict", path, "--model", model).out.startswith("@weight:2")
    assert json.loads(cli("eval", path, "--model", model, "--json").out)["accuracy"] == 1
    assert (
        "attributes and columns do not mix"
        in cli("predict", write("a X\n"), "--model", model, status=1).err
    )
    assert (
        "txt:1: 'b' after a colon is not a number"
        in cli("train", write("A\tw=a:b\tc=d\n"), "--model", model, status=1).err
    )


def test_a_templates_features_as_crfsuite_data_give_the_same_model(cli, recipes, write):
    template = write("U0:%x[0,0]\nU1:%x[-1,0]/%x[0,0]\nB\n", "template")
    data = write(cli("convert", recipes[1], "--to=crfsuite", "--template", template).out)
    ours = jstruct.Tagger.train(recipes[1], template=template).summary
    theirs = jstruct.Tagger.train(jstruct.read(data, format="crfsuite")).summary
    assert theirs["weights"] == ours["weights"]
    assert theirs["objective"] == pytest.approx(ours["objective"], 1e-3)


@pytest.mark.parametrize(
    "line",
    [
        {"text": "Ann's 東京都", "label": [[0, 3, "PER"], [6, 8, "LOC"]]},
        {
            "text": "Ann's 東京都",
            "entities": [
                {"start_offset": 6, "end_offset": 8, "label": "LOC"},
                {"start": 0, "end": 3, "labels": ["PER"]},
            ],
        },
    ],
)
def test_character_spans_become_labels(write, line):
    [(words, labels)] = contents(write(json.dumps(line)))
    assert words == (("Ann", "'", "s", "東", "京", "都"),)
    assert [x for [x] in labels] == ["B-PER", "O", "O", "B-LOC", "I-LOC", "O"]


def test_predictions_keep_the_inputs_format(cli, model, write):
    def predicted(content, *flags):
        return cli("predict", write(content), "--model", model, *flags).out

    assert json.loads(predicted('{"id": 7, "text": "2  ripe plums"}')) == {
        "id": 7,
        "text": "2  ripe plums",
        "spans": [
            {"start": 0, "end": 1, "label": "AMOUNT"},
            {"start": 8, "end": 13, "label": "FOOD"},
        ],
    }
    assert json.loads(predicted('{"tokens": ["salt"]}'))["labels"] == ["B-FOOD"]
    assert predicted("sentence;word\n1;salt\n") == "sentence;word;predicted\n1;salt;B-FOOD\n"
    assert re.fullmatch(
        r"# 0\.\d{6}\nsalt\tB-FOOD/0\.\d{6}\n\n", predicted("salt\n", "--confidence")
    )
    error = cli("predict", write("a B C D\n"), "--model", model, status=1).err
    assert "the model reads 1 column" in error
