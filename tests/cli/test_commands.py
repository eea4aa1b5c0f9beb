import gzip
import json

import pytest

from tests.corpus.test_reading import CONLLU

WORDS = "2\nripe\nplums\n\nsalt\n"


def rows(text):
    return [line.split("\t") for line in text.splitlines() if line and line[:2] != "# "]


def test_train_predict_eval(cli, recipes, tmp_path):
    model, output = tmp_path / "model", tmp_path / "out.gz"
    trained = cli(
        "train",
        recipes[0],
        "--model",
        model,
        f"--dev={recipes[1]}",
        "--max-iterations=20",
        "--json",
    )
    summary = json.loads(trained.out)
    assert summary["iterations"] == 20
    assert "1,218 exact, 56 ambiguous, 283 unknown" in trained.err
    assert "dev F1" in trained.err

    cli("predict", recipes[1], "--model", model, "--output", output)
    assert [row[:2] for row in rows(gzip.decompress(output.read_bytes()).decode())] == rows(
        recipes[1].read_text()
    )
    direct = json.loads(cli("eval", recipes[1], "--model", model, "--json").out)
    assert direct == json.loads(cli("eval", output, "--json").out)
    assert direct["f1"] == summary["dev_f1"]
    assert "commonest confusions" in cli("eval", output).out


def test_predict_writes_the_input_and_the_label(cli, model, write):
    assert (
        cli("predict", write(WORDS), "--model", model).out
        == "2\tB-AMOUNT\nripe\tO\nplums\tB-FOOD\n\nsalt\tB-FOOD\n\n"
    )
    assert cli("predict", write(""), "--model", model).out == ""


def test_marginals_and_nbest(cli, tagger, model, write):
    for _, best, *cells in rows(cli("predict", write(WORDS), "--model", model, "--marginals").out):
        assert best in cells
        assert [cell.rpartition("/")[0] for cell in cells] == list(tagger.labels)
        assert sum(float(cell.rpartition("/")[2]) for cell in cells) == pytest.approx(1, abs=1e-4)
    blocks = cli("predict", write(WORDS), "--model", model, "--nbest=3").out.split("\n\n")[:-1]
    headers = [block.split("\n")[0].split() for block in blocks]
    assert [header[:2] for header in headers] == [["#", rank] for rank in "012012"]
    assert float(headers[0][2]) > float(headers[1][2]) >= float(headers[2][2]) > 0


def test_constrain_threshold_and_valid(cli, model, write):
    def labels(text, *flags):
        return [row[-1] for row in rows(cli("predict", write(text), "--model", model, *flags).out)]

    assert labels("2 O\nplums ?\n") == ["B-AMOUNT", "B-FOOD"]
    assert labels("2 O\nsalt ?\n", "--constrain") == ["O", "B-FOOD"]
    assert labels("2\nzzz\n", "--threshold=0.99") == ["B-AMOUNT", "?"]
    assert labels("2 ?\nzzz B-FOOD|O\n", "--constrain", "--threshold=0.99") == [
        "B-AMOUNT",
        "B-FOOD|O",
    ]
    assert labels(", ?\nx I-UNIT\n", "--constrain")[0] == "O"
    assert labels(", ?\nx I-UNIT\n", "--constrain", "--valid")[0] == "B-UNIT"


def test_conllu_keeps_all_else(cli, write, tmp_path):
    path, model = write(CONLLU + "# a closing comment\n\n"), tmp_path / "model"
    assert "labels from UPOS" in cli("train", path, "--model", model, "--label_column=upos").err
    blank = write(path.read_text().replace("AUX", "_").replace("PART", "X"), "blank.conllu")
    assert cli("predict", blank, "--model", model).out == path.read_text()


def test_inspect(cli, tagger, model):
    text = cli("inspect", model).out
    assert all(part in text for part in ("l2", "likeliest transitions", "U_shape[0]:d", "IOB2"))
    found = json.loads(cli("inspect", model, "--json", "--top=2").out)
    assert len(found["features"]) == 2 * len(tagger.labels)
    assert found["transitions"][0]["weight"] == tagger.model.transition.max()
    assert cli("inspect", model, "--template").out == tagger.model.template.text


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("a X\nb X\nc\n", [], "data.txt:3: 1 column where"),
        ("", [], "data.txt: the file is empty"),
        ("a ?\n", [], "data.txt: there are no labels"),
        ("a X\n", ["--template=chunk"], "reads column 1"),
        ("a X\n", ["--dev=missing"], "missing: cannot read"),
        ("a X\n", ["--init=missing"], "missing: cannot read the model"),
    ],
)
def test_bad_training_input_leaves_the_old_model(cli, write, content, flags, message):
    old = write("precious", "model")
    result = cli("train", write(content), "--model", old, *flags, status=1)
    assert message in result.err
    assert (result.out, result.err.count("\n"), old.read_text()) == ("", 1, "precious")


def test_an_unwritable_output_is_found_before_the_data_is_read(cli, write, tmp_path):
    data = write("not even\ncolumns\n")
    for output, message in {
        tmp_path / "no/model": "does not exist",
        tmp_path: "is a folder",
        data: "also an input",
    }.items():
        assert message in cli("train", data, "--model", output, status=1).err
    assert list(tmp_path.iterdir()) == [data]


def test_failed_prediction_leaves_the_old_output(cli, model, write):
    old = write("precious", "out")
    assert (
        "data.txt:3:"
        in cli("predict", write("a\n\nb c d\n"), "--model", model, "--output", old, status=1).err
    )
    assert (
        "the model reads 1 column"
        in cli("predict", write("a b c\n"), "--model", model, status=1).err
    )
    assert old.read_text() == "precious"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a command"),
        (["trian"], "did you mean train?"),
        (["train", "x"], "--model=FILE"),
        (["train", "--model=m"], "name the files"),
        (["train", "x", "--modle=m"], "did you mean --model?"),
        (["train", "x", "--model=m", "--l2=much"], "much"),
        (["train", "x", "--model=m", "--l2=1,2"], "needs --folds"),
        (["predict", "--model=m", "--threshold=80"], "from 0 to 1"),
    ],
)
def test_bad_usage(cli, arguments, message):
    assert message in cli(*arguments, status=2).err


def test_constrain_finds_the_labels_of_a_narrower_file_and_leaks_are_noticed(cli, write, tmp_path):
    data, model = write("a X X\nb Y Y\n", "wide"), tmp_path / "model"
    assert (
        "input column 1 holds labels" in cli("train", data, "--model", model, "--template=pos").err
    )
    cli("train", data, "--model", model, "--columns=0", "--template=pos")
    assert cli("predict", write("a Y\n"), "--model", model, "--constrain").out == "a\tY\tY\n\n"
    assert (
        "no column of labels"
        in cli("predict", write("a\n"), "--model", model, "--constrain", status=1).err
    )


def test_a_file_with_a_column_too_few_is_not_told_to_add_labels(cli, write, tmp_path):
    model = tmp_path / "model"
    cli("train", write("a x A\nb y B\n", "wide"), "--model", model)
    message = cli("eval", write("a A\nb B\n"), "--model", model, status=1).err
    assert "the model reads 2 columns, which the label must follow, and this file has 2" in message


def test_a_bad_dev_file_is_found_before_a_sweep(cli, recipes, tmp_path):
    arguments = "train", recipes[0], "--model", tmp_path / "model", "--folds=2", "--dev=missing"
    assert cli(*arguments, status=1).err.startswith("jstruct: missing: cannot read")
