"""Annotation tools' files through the commands."""

import gzip
import json
import subprocess
import sys
from dataclasses import replace

import pytest

import jstruct
from jstruct.corpus.formats import tree_files
from tests.corpus.test_json import ANSWER, cells, lines, names, read, task
from tests.corpus.test_other_tools import MISC
from tests.corpus.test_reading import CONLLU

PLUMS = [("2", "AMOUNT"), ("plums", "FOOD")]


def test_inspect_says_how_a_file_is_read(cli, write):
    content = "Names\nword;label;notes\nZoë;B-PER;ok\nsings;;\n\nParis;B-LOC|O;\n"
    path = write(content.encode("utf-16"))
    found = json.loads(cli("inspect", path, "--json").out)
    assert (found["format"], found["encoding"]) == ("csv", "utf-16")
    assert (found["inputs"], found["label"]) == (["the column 'word'"], "the column 'label'")
    counts = {"sentences": 2, "tokens": 3, "exact": 1, "ambiguous": 1, "unknown": 1}
    assert found["counts"] == counts | {"documents": 0}
    assert found["examples"][0]["rows"] == [["Zoë", "B-PER"], ["sings", "?"]]
    shown = cli("inspect", path)
    assert all(x in shown.out for x in ("2 sentences, 3 tokens", "'notes' is not input", "a title"))
    assert shown.err == ""
    assert "is for a model" in cli("inspect", path, "--template", status=2).err


@pytest.mark.parametrize(
    ("content", "task", "counts"),
    [
        ("* -1D\n猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL\nEOS\n", "parse", {"bunsetsu": 1}),
        ("子-猫|が|走 る\n", "segment", {"words": 2, "unknown gaps": 1}),
        ("salt\npepper\n", "tag", {"unknown": 2}),
    ],
)
def test_inspect_finds_the_task(cli, write, content, task, counts):
    found = json.loads(cli("inspect", write(content), "--json").out)
    assert found["task"] == task
    assert found["counts"].items() >= counts.items()


def test_inspect_does_not_load_jax(write):
    code = "import sys; from jstruct.cli import main; main.run(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "inspect", write(json.dumps([task(ANSWER)]))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Label Studio" in printed
    assert "jax" not in printed.split()


def test_predictions_go_back_to_label_studio(cli, model, write):
    tasks = [{"id": 4, "data": {"text": "2  ripe plums", "url": "x"}}, {"data": {"text": " "}}]
    [first, _] = json.loads(cli("predict", write(json.dumps(tasks)), "--model", model).out)
    assert first.items() >= tasks[0].items()
    [prediction] = first["predictions"]
    value = {"start": 8, "end": 13, "text": "plums", "labels": ["FOOD"]}
    assert prediction["result"][1].items() >= {"type": "labels", "value": value}.items()

    predicted = cli("predict", write(lines({"text": "2  ripe plums"})), "--model", model).out
    [converted] = json.loads(cli("convert", write(predicted), "--to=label-studio").out)
    assert converted == {"data": {"text": "2  ripe plums"}, "predictions": [prediction]}


def test_a_model_remembers_its_label_studio_project(cli, write, tmp_path):
    def result(start, end, kind, control):
        value = {"start": start, "end": end, "text": "Ann in Oslo"[start:end], "labels": [kind]}
        return {"from_name": control, "to_name": "shown", "type": "labels", "value": value}

    results = [result(0, 3, "PER", "people"), result(7, 11, "LOC", "places")]
    data = {"source": "the customers' mailbox", "body": "Ann in Oslo"}
    empty = {"data": data | {"body": "in"}, "annotations": [{"result": []}]}
    path = write(json.dumps([empty, *[{"data": data, "annotations": [{"result": results}]}] * 5]))
    assert jstruct.read(path)[0].tokens == ("in",)
    cli("train", path, "--model", tmp_path / "model", "--algorithm=perceptron")
    new = write(json.dumps([{"data": data}]))
    [found] = json.loads(cli("predict", new, "--model", tmp_path / "model").out)
    assert [x | {"id": 0} for x in found["predictions"][0]["result"]] == [
        x | {"id": 0} for x in results
    ]
    assert "the text is read from 'source'" in cli("inspect", new).out


def test_predictions_keep_what_doccano_and_prodigy_need(cli, model, write):
    entity = {"id": 7, "label": "X", "start_offset": 0, "end_offset": 1}
    tokens = [{"start": 0, "end": 4, "id": 0}]
    records = (
        {"text": "salt", "entities": [entity], "relations": [{}]},
        {"text": "salt", "tokens": tokens},
    )
    doccano, prodigy = map(
        json.loads, cli("predict", write(lines(*records)), "--model", model).out.splitlines()
    )
    span = {"start": 0, "end": 4, "label": "FOOD"}
    assert doccano["entities"] == [span | {"id": 1, "start_offset": 0, "end_offset": 4}]
    assert doccano["relations"] == []
    assert prodigy["spans"] == [span | {"token_start": 0, "token_end": 0}]


def test_predictions_go_back_to_brat(cli, model, write, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    paths = write("2\t?\nplums\t?\n", "a.tsv"), write("salt\tB-X\n\n2\tO\nplums\tO\n", "b.tsv")
    cli("convert", *paths, "--to=brat", "--output", source)
    assert (source / "b.ann").read_text() == "T1\tX 0 4\tsalt\n"
    assert "a folder as --output" in cli("predict", source, "--model", model, status=2).err
    assert (
        "also an input"
        in cli("predict", source, "--model", model, "--output", source, status=1).err
    )
    cli("predict", source, "--model", model, "--output", target)
    assert list(map(names, jstruct.read(target))) == [PLUMS, [("salt", "FOOD")], PLUMS]
    assert cli("predict", source / "b.txt", "--model", model).out == (target / "b.ann").read_text()


def test_predict_loses_no_record_and_keeps_no_rejection(cli, model, write):
    records = [{"text": "salt", "answer": answer} for answer in ("ignore", "reject")]
    predicted = cli("predict", write(lines(*records)), "--model", model)
    assert list(map(cells, jstruct.read(write(predicted.out)))) == [["B-FOOD"]] * 2
    assert predicted.err == ""
    for flag in ("--nbest=2", "--marginals"):
        written = cli("predict", write(json.dumps(records)), "--model", model, flag).out
        assert len(json.loads(written)) == (4 if flag == "--nbest=2" else 2)


def test_a_model_remembers_its_key_of_misc_and_its_label_names(cli, write, tmp_path):
    path, model = write(f"{MISC}\n" * 5, "data.conllu"), tmp_path / "model"
    quick = "--model", model, "--algorithm=perceptron"
    cli("train", path, "--label_column=misc", *quick)
    bare = write(MISC.replace("|Tag=B-LOC", "").replace("Tag=O", "_"), "bare.conllu")
    predicted = cli("predict", bare, "--model", model).out
    assert predicted.split("\n")[:2] == MISC.split("\n")[:2]
    wrong = write(MISC.replace("Tag=B-LOC", "Tag=O"), "wrong.conllu")
    assert json.loads(cli("eval", wrong, "--model", model, "--json").out)["accuracy"] == 0.5

    path = write(lines(*[{"tokens": ["Oslo", ".", "Ha"], "ner_tags": [1, 0, 0]}] * 5))
    cli("train", path, "--label_names=O,B-LOC", *quick)
    assert list(json.loads(cli("eval", path, "--model", model, "--json").out)["types"]) == ["LOC"]


def test_an_unsure_label_is_conllus_empty_value(cli, model, write):
    path = write(CONLLU)
    predicted = cli("predict", path, "--model", model, "--label_column=upos", "--threshold=1").out
    assert {
        line.split("\t")[3] for line in predicted.split("\n") if line[:2] in ("1\t", "3\t")
    } == {"_"}
    assert "?" not in cli("convert", write("a ?\n"), "--to=conllu").out


def test_a_new_head_loses_the_old_relation(write):
    [tree] = jstruct.read_trees(write(CONLLU.replace("obj\t_", "obj\t1:obj")))
    written = tree_files.write(replace(tree, heads=((0,), (1,), (2,))))
    rows = [line.split("\t") for line in written.split("\n") if line[:2] in ("2\t", "3\t")]
    assert [row[6:9] for row in rows] == [["1", "advmod", "_"], ["2", "_", "_"]]
    word = "猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL"
    [tree] = jstruct.read_trees(write(f"* 1P\n{word}\n* 2P\n{word}\n* -1D\n{word}\nEOS\n"))
    written = tree_files.write(replace(tree, heads=((3,), (3,), (0,))))
    assert written.split("\n")[:3:2] == ["* 2D", "* 2P"]


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv", "out.conllu", "out.txt"])
def test_label_writes_the_format_that_its_output_is_named_for(cli, write, tmp_path, name):
    gazetteer = write("Name,Type\nNew York,CITY\n", "names.csv")
    cli("label", write("in\nNew\nYork\n"), "--gazetteer", gazetteer, "--output", tmp_path / name)
    [sentence] = jstruct.read(tmp_path / name)
    assert cells(sentence) == ["?", "B-CITY", "I-CITY"]
    assert sentence.layout.format == name[4:].replace("txt", "columns")


@pytest.mark.parametrize(
    ("spell", "flags"),
    [
        (lambda role, kind: kind, ["--scheme=iob1"]),
        (lambda role, kind: kind, ["--scheme=iobes", "--strict"]),
        (lambda role, kind: f"{kind}-{role}", []),
        (lambda role, kind: f"{role}:{kind}".lower(), ["--scheme=iob2"]),
    ],
)
def test_other_spellings_of_spans_are_scored(cli, write, spell, flags):
    rows = [("B-ORG", "B-ORG"), ("I-ORG", "O"), ("O", "O"), ("B-PER", "B-PER")]
    spelt = [[x if x == "O" else spell(*x.split("-")) for x in row] for row in rows]
    path = write("".join(f"w {gold} {guess}\n" for gold, guess in spelt))
    found = json.loads(cli("eval", path, "--json", *flags).out)
    assert (found["gold"], found["predicted"], found["correct"]) == (2, 2, 1)


def test_spellings_that_are_not_understood_are_named(cli, write):
    assert "'PER' are not understood" in cli("eval", write("a B-X B-X\nb PER O\nc I-X O\n")).err
    brackets = write("a (X* (X*\nb *) *)\n")
    assert "not understood" in cli("eval", brackets, "--scheme=iob2", status=1).err


def test_eval_finds_gold_and_predictions_by_name(cli, model, write):
    path = write("word\tlabel\tnotes\nsalt\tB-FOOD\tok\n\nplums\tO\t\n")
    predicted = write(cli("predict", path, "--model", model, "--marginals").out)
    assert json.loads(cli("eval", predicted, "--json").out)["accuracy"] == 0.5


def character_spans(records):
    return {
        (number, span["start"], span["end"], span["label"])
        for number, record in enumerate(records)
        for span in record.get("spans", ())
    }


def json_lines(path):
    return [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]


def test_f1_on_prodigys_export_is_that_of_its_character_spans(cli, corpora, write, tmp_path):
    train, test = (corpora / f"prodigy-drugs/drugs_{x}.jsonl.gz" for x in ("training", "eval"))
    cli("train", train, "--model", tmp_path / "model")
    records = json_lines(test)
    bare = write(lines(*({key: each[key] for key in ("text", "tokens")} for each in records)))
    predicted = cli("predict", bare, "--model", tmp_path / "model").out.split("\n")[:-1]
    gold, found = character_spans(records), character_spans(map(json.loads, predicted))
    scores = json.loads(cli("eval", test, "--model", tmp_path / "model", "--json").out)
    assert scores["f1"] == pytest.approx(2 * len(gold & found) / (len(gold) + len(found)))
    assert (scores["span_sentences"], scores["gold"]) == (500, 362)
    assert scores["f1"] > 0.65


def test_real_exports_have_their_spans(corpora):
    def found(path):
        return [(x.replace(" ", ""), y) for s in read(corpora / path)[0] for x, y in names(s)]

    rows = (corpora / "exports/brat/esp.train-doc-100.ann").read_text("utf-8").splitlines()
    listed = [(row.split("\t")[2].replace(" ", ""), row.split()[1]) for row in rows]
    assert found("exports/brat") == listed

    path = "exports/prodigy/annotated_reddit-PRODUCT-ner.jsonl.gz"
    accepted = [
        (text.replace(" ", ""), "PRODUCT")
        for record in json_lines(corpora / path)
        if record["answer"] != "ignore"
        for _, text in sorted(
            {(x["start"], x["text"]) for x in record["spans"] if x["answer"] == "accept"}
        )
    ]
    assert found(path) == accepted
    assert not any(("O",) in each.labels for each in read(corpora / path)[0])

    forms = [found(path) for path in sorted((corpora / "exports/spacy").iterdir())]
    assert len(forms) == 5 and len(forms[0]) == 7
    assert all(each == forms[0] for each in forms)

    kinds = [kind for _, kind in found("exports/webanno/test_input_v3.3.tsv")]
    assert kinds == ["PERauthor", "PERaddressee", "PLACEfrom", *["DATEletter"] * 2, *["LIT"] * 4]


def test_real_treebank_samples_have_their_heads(corpora):
    paths = sorted((corpora / "exports/ud-valid").iterdir())
    assert paths
    for path in paths:
        rows = [line.split("\t") for line in path.read_text("utf-8").splitlines()]
        trees = jstruct.read_trees(path)
        found = [pair for x in trees for pair in zip(x.texts, x.known_heads(), strict=True)]
        assert found == [(row[1], int(row[6])) for row in rows if row[0].isdecimal()]
        assert "".join(map(tree_files.write, trees)) == path.read_text("utf-8")
