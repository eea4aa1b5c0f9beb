"""Predictions that people open in a spreadsheet."""

import csv

import pytest

import jstruct


def test_plain_text_gives_a_row_for_each_entity(cli, model, tagger, write, tmp_path):
    text = write("First a note.\n\n=1+1 means 2 ripe plums, halved.\n")
    cli("predict", text, "--model", model, "--output", tmp_path / "found.csv")
    assert (tmp_path / "found.csv").read_bytes().startswith(b"\xef\xbb\xbffile,line,text,")
    rows = list(csv.DictReader((tmp_path / "found.csv").read_text("utf-8-sig").splitlines()))
    [plums] = (row for row in rows if row["text"] == "plums")
    [entity] = (x for x in tagger.entities(text.read_text()) if x.text == "plums")
    assert (plums["line"], plums["label"]) == ("3", "FOOD")
    assert float(plums["confidence"]) == pytest.approx(entity.confidence, abs=1e-4)
    assert plums["sentence"] == "'=1+1 means 2 ripe plums, halved."
    assert plums["sentence"][1:][int(plums["start"]) : int(plums["end"])] == "plums"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_sheet_from_excel_goes_back_with_a_byte_order_mark(cli, model, write, tmp_path, encoding):
    sheet = write("word,tag\ncrème,\nfraîche,\n".encode(encoding), "sheet.csv")
    cli("predict", sheet, "--model", model, "--output", tmp_path / "filled.csv")
    mark = "" if encoding == "utf-8" else "\ufeff"
    assert (tmp_path / "filled.csv").read_text("utf-8").startswith(f"{mark}word,tag,predicted\ncrè")


def test_a_name_that_promises_another_format_gets_a_warning(cli, model, write, tmp_path):
    given = write('{"text": "2 plums"}\n', "lines.jsonl"), "--model", model, "--output"
    assert "no workbook" in cli("predict", *given, tmp_path / "found.xlsx").err
    assert "is not CSV" in cli("predict", *given, tmp_path / "found.csv").err


@pytest.mark.parametrize("trained_on", ["a X\n", "Sentence,Word,Tag,Notes\n1,a,X,\n"])
def test_a_sheet_of_whole_texts_is_refused(cli, write, tmp_path, trained_on):
    cli("train", write(trained_on), "--model", model := tmp_path / "model")
    sheet = write("id,text\n1,Take 2 ripe plums.\n2,Add a pinch of salt.\n", "texts.csv")
    assert "seems to hold a whole text" in cli("predict", sheet, "--model", model, status=1).err


def test_a_sheet_of_words_alone_keeps_its_header(cli, model, write):
    out = cli("predict", write('Word\n2\nplums\n","\n', "words.csv"), "--model", model).out
    assert out.split() == ["Word,predicted", "2,B-AMOUNT", "plums,B-FOOD", '",",O']


@pytest.mark.parametrize("header", ["word", '"word"'])
def test_a_sheet_of_words_alone_loses_no_token(cli, model, write, header):
    words = ["the", "word", ",", "1,000", "#", '"', "plums"]
    sheet = write("\n".join([header, *words, ""]), "words.csv")
    done = cli("predict", sheet, "--model", model)
    assert [row[0] for row in csv.reader(done.out.splitlines()[:-1])] == ["word", *words]
    assert "words.csv:1: this line is read as a header" in done.err
    bare = cli("predict", sheet, "--model", model, "--noheader").out
    assert [line.split()[0] for line in bare.splitlines() if line] == [header, *words]


@pytest.mark.parametrize("first", [[",", ","], [",", "1,000"], ["1,000", ","], ["1,2-diol", ","]])
def test_a_sheet_of_words_alone_may_open_with_commas(cli, model, write, first):
    sheet = write("\n".join(["word", *first, "plums", ""]), "words.csv")
    out = cli("predict", sheet, "--model", model).out
    assert [row[0] for row in csv.reader(out.splitlines()[:-1])] == ["word", *first, "plums"]


@pytest.mark.parametrize(("above", "line"), [("", 2), ("\n", 3), ("the\n", 3)])
def test_tags_under_a_header_for_words_alone_are_refused(cli, model, write, above, line):
    sheet = write(f"word\n{above}2,B-AMOUNT\nplums,B-FOOD\n", "words.csv")
    said = cli("predict", sheet, "--model", model, status=1).err
    assert f"words.csv:{line}: 2 cell(s)" in said


@pytest.mark.filterwarnings("ignore:.*is not input")
@pytest.mark.parametrize(
    "table",
    [
        "sentence,text,tag,notes\n1,10,B-X,this is a note\n1,5mg,I-X,this is a note\n",
        "sentence,word,text,tag\n1,10,10 5mg a b,B-X\n1,5mg,10 5mg a b,I-X\n",
    ],
)
def test_numbers_beside_long_cells_are_tokens(write, table):
    [sentence] = jstruct.read(write(table, "sheet.csv"))
    assert list(sentence.tokens) == ["10", "5mg"]


def test_a_sheet_with_confidences_is_read_again(cli, model, write):
    rows = "".join(f"{k},2,B-AMOUNT,\n{k},plums,B-FOOD,\n" for k in range(6))
    sheet = write(f"Sentence,Word,Tag,Notes\n{rows}6,plums,B-FOOD,check this\n", "sheet.csv")
    predicted = write(cli("predict", sheet, "--model", model, "--confidence").out, "again.csv")
    assert cli("eval", predicted).out.startswith("accuracy 100.00% (13 of 13 ")
