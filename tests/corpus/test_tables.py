"""Tables as people and spreadsheets save them, and files that are no tables at all."""

import csv
import io
import itertools
import pickle
import warnings

import pytest

import jstruct
from jstruct import InputError
from jstruct.corpus.readers import recognition
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.readers.description import describe
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout
from tests.corpus.test_json import cells, read

SENTENCES = [
    [("Anne", "NNP", "B-PER"), ("sings", "VBZ", ""), (",", ",", "O"), ('"', "QQ", "O")],
    [("She", "PRP", "O"), ("1;5", "CD", "O"), ("Paris", "NNP", "B-LOC")],
]
TITLES = ["", "# exported on a Monday\n", "sep={0}\n", "Names{0}{0}\n{0}{0}\n", "Batch 3, final\n"]


def table(mark, has_ids, note, quoting=csv.QUOTE_MINIMAL):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=mark, quoting=quoting)
    writer.writerow(["Sentence ID"] * has_ids + ["Word", "POS", "Label"] + ["Notes"] * bool(note))
    for number, sentence in enumerate(SENTENCES):
        for t, row in enumerate(sentence):
            writer.writerow([number] * has_ids + list(row) + [note if t else ""] * bool(note))
        stream.write("" if has_ids else "\r\n")
    return stream.getvalue()


def rows(sentences):
    return [
        [(*row[:-1], row[-1].strip("?")) for row in zip(*each.columns, cells(each), strict=True)]
        for each in sentences
    ]


@pytest.mark.parametrize("mark", "\t;,")
@pytest.mark.parametrize("has_ids", [True, False])
@pytest.mark.parametrize("note", ["", "ok", 'ask Jo,\n\nor "Al"'])
def test_a_table_reads_the_same_however_it_is_saved(write, mark, has_ids, note):
    for title, quoting in itertools.product(TITLES, (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)):
        content = title.format(mark) + table(mark, has_ids, note, quoting)
        sentences, said = read(write(content))
        assert rows(sentences) == SENTENCES, content
        assert sum("'notes' is not input" in each for each in said) == bool(note)
        assert sum("a title" in each for each in said) == (title[:1] in ("N", "B"))
        assert len(said) == bool(note) + (title[:1] in ("N", "B"))


@pytest.mark.parametrize(
    "content",
    [
        "word\tlabel\nAnne\tB-PER\nsings\t\n\nParis\tB-LOC\n",
        "Anne\tB-PER\nsings\t\n\nParis\tB-LOC\n",
        "word\tlabel\nAnne\tB-PER\nsings\n\nParis\tB-LOC\n",
        "id,word,tag\n7,Anne,B-PER\n7,sings,\n8,Paris,B-LOC\n",
        "token_id,word,tag\n1,Anne,B-PER\n2,sings,\n1,Paris,B-LOC\n",
        "doc_id,sentence_id,word,tag\na,0,Anne,B-PER\na,0,sings,\nb,0,Paris,B-LOC\n",
        "\tword\tlabel\n0\tAnne\tB-PER\n1\tsings\t\n\n2\tParis\tB-LOC\n",
        "label\tsure\ttoken\nB-PER\ty\tAnne\n\tn\tsings\n\nB-LOC\ty\tParis\n",
        "tweet_id,token,label\n7,Anne,B-PER\n7,sings,\n8,Paris,B-LOC\n",
        "position,token,label\n1,Anne,B-PER\n2,sings,\n1,Paris,B-LOC\n",
        "file,sentence_id,word,tag\na,0,Anne,B-PER\na,0,sings,\nb,0,Paris,B-LOC\n",
        ",sid,word,label,,\n,1,Anne,B-PER,,sure\n,1,sings,,,\n,2,Paris,B-LOC,,\n",
        "| word | tag |\n| --- | --- |\n| Anne | B-PER |\n| sings | |\n\n| Paris | B-LOC |\n",
        "word|tag\nAnne|B-PER\nsings|\n\nParis|B-LOC\n",
        "word label notes\nAnne B-PER sure of it\nsings ?\n\nParis B-LOC no\n",
        "word\tlabel\nAnne\tB-PER\nsings\t?\n\nword\tlabel\nParis\tB-LOC\n",
        "```tsv\nAnne\tB-PER\nsings\t?\n\nParis\tB-LOC\n```\n",
    ],
)
def test_empty_labels_ids_and_other_columns(write, content):
    expected = [[("Anne", "B-PER"), ("sings", "")], [("Paris", "B-LOC")]]
    assert rows(read(write(content))[0]) == expected


def test_a_label_may_have_a_space(write):
    content = "-DOCSTART- -X- O\nMaria -X- _ B-First name\nJo -X- _ I-First name\n\nus -X- _ O\n"
    sentences, [said] = read(write(content))
    assert list(map(cells, sentences)) == [["B-First name", "I-First name"], ["O"]]
    assert "'B-First name'" in said


def test_a_model_finds_its_columns_by_name(write):
    [first] = read(write("word\tpos\tlabel\tnotes\nAnne\tNNP\tB-PER\tok\n"))[0]
    for content in ("notes,label,pos,word\nok,O,CD,2\n", "POS\tword\ttag\nCD\t2\tO\n"):
        [found] = Reader(columns=None).sentences(write(content), trained=first.layout)
        assert rows([found]) == [[("2", "CD", "O")]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tB-PER\nb\tO\nc\tb-per\n", ":3: the labels 'B-PER' and 'b-per' look alike"),
        ("a NN O\nb nn O\nc VB O\n", "the inputs 'NN' and 'nn' look alike"),
        ("1\tthe\tO\n2\tcat\tO\n3\tsat\tO\n", "the first input column has only numbers"),
        ("Mu\u0308ller\tB-X\nsat\tO\n", "accents are stored as separate characters"),
        ("a\tO\nNew\tB-X\n\nYork\tI-X\n", ":4: a span seems to go on here"),
        ("Ann\tPER-B\nLee\tPER-I\nsat\tO\n", "labels such as 'PER-.' are plain tags"),
        ("Wort\tEntität\na\tO\nb\tB-X\nc\tO\nd\tO\n", ":1: this line is read as a header"),
        ("sid,word,tag,gaz\n1,a,O,0\n", "the column 'gaz' is read as input"),
        ("sid,word,label_id,label\n1,a,0,O\n", "the column 'label_id' is read as input"),
        ("sid,word,tag\n1,a,O\n2,b,O\n1,c,O\n", ":4: a sentence id comes back"),
        ("sid,word,tag\n1,a,O\n１,b,O\n", ":3: the sentence ids '1' and '１' look alike"),
        ("B-X\tAnn\nO\tsang\n", "column 0 is read as input, but has spans"),
        ("a\tB-X\nb\tO\nc\tNA\n", ":3: the label 'NA' is neither O nor part of a span"),
        ("a\t(e1-person\nb\te1)\n", "are not understood"),
        ("a\tO\n" * 201, "all 201 tokens are one sentence"),
        ("word,tag\n,O\na,O\n", ":2: a token is empty"),
    ],
)
def test_what_may_not_be_meant_is_said(write, content, message):
    with pytest.warns(jstruct.JstructWarning, match=message):
        jstruct.read(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<doc>\n<s>Ann <name>Lee</name></s>\n</doc>\n", "XML with the elements doc, s, name"),
        ('<xmi:XMI xmlns:xmi="x" id="1"/>\n', "XML with the elements xmi:XMI"),
        ("<a><sentence>Ann <e>Lee</e></sentence></a>\n", "no <cons"),
        ("Ann left the town.\nThe cat sat down.\n", "running text, which has no labels"),
        ("Ann left\nThe cat sat down here\nwe all saw it\n", "each line.*--format=text"),
        ("Ann_NNP left_VBD\nThe_DT cat_NN sat_VBD\n", "word_TAG"),
        ("( (S (NP Ann) (VP left)))\n", "a treebank in brackets"),
        ("T1\tPER 0 3\tAnn\n", "brat's spans"),
        ("* -1D\n猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL\nEOS\n", "KNP.*--task=parse"),
        ("子-猫|が|走 る\n", "--task=segment"),
        ("text,label\nAnn left the town,good\nThe cat sat down,bad\n", "a whole text"),
        ('text,label\nAnn left,"[{""start"": 0}]"\n', "a whole text"),
        (b"PK\x03\x04\x14\0", "spreadsheet"),
    ],
)
def test_a_file_that_fits_no_format_is_refused_with_the_likeliest(write, content, message):
    with pytest.raises(InputError, match=rf"data\.txt:\d: .*{message}"):
        jstruct.read(write(content))


@pytest.mark.parametrize(
    "content", ["<s>\tO\na\tO\n</s>\tO\n", "[ O\n{ O\n", "( O\n( O\n", "word NN O\ntag NN O\n"]
)
def test_tokens_that_look_like_markup_are_tokens(write, content):
    [sentence], said = read(write(content))
    assert (list(sentence.tokens), said) == ([x.split()[0] for x in content.splitlines()], [])


def test_genias_xml_needs_no_declaration(write):
    [found] = jstruct.read(write('<set><sentence>a <cons sem="G#x">b</cons></sentence></set>'))
    assert cells(found) == ["O", "B-x"]


def test_a_bad_sentence_can_be_skipped_in_any_format(write):
    for content in ("a X\n\nb\nc X\n\na X\n", "sid,word,tag\n1,a,X\n2,b,X,Y\n3,a,X\n"):
        sentences, [said] = read(write(content), skip_bad_lines=True)
        assert rows(sentences) == [[("a", "X")]] * 2
        assert "data.txt:3: a bad record is skipped" in said


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Mary\tNNP\tB-PER\nsent\tVBD\tO\nit\tPRP\tO\n", {}),
        ("#Oslo\tNNP\tB-LOC\nsent\tVBD\tO\nit\tPRP\tO\n", {}),
        ("sent\tVBD\tO\nit\tPRP\tO\nto\tIN\tO\n", {}),
        ("Form\tID\nof\tO\n", {}),
        ("Fill\tfill\nforms\tform\nnow\tnow\n", {}),
        ('O\t"Hello\nB-PER\tAnn\nO\tthere"\n', {}),
        ("(\t(\t(\tO\na\ta\ta\tO\n", {}),
        ("<s>\t<pad>\na\tO\nb\tB-X\nc\tO\nd\tO\n", {}),
        ("Ann\tunsure\na\tO\nb\tB-X\nc\tO\nd\tO\n", {"unknown_label": "unsure"}),
    ],
)
def test_ordinary_tokens_are_no_header_title_or_open_cell(write, content, options):
    [sentence] = read(write(content), **options)[0]
    found = list(map("\t".join, zip(*sentence.record.fields, strict=True)))
    assert found == content.splitlines()


@pytest.mark.parametrize(
    ("header", "options", "inputs", "label"),
    [
        ("word tag chunk", {}, "ab", "c"),
        ("pos word label", {}, "ab", "c"),
        ("label word pos", {}, "bc", "a"),
        ("label word pos", {"label_column": 2}, "ba", "c"),
        ("id\tword\tlabel", {}, "b", "c"),
        ("id\tword\tlabel", {"header": True, "columns": [1], "label_column": 2}, "b", "c"),
        ("sid,word,pos,status", {}, "ab", "c"),
        ("word,pos,pred", {}, "ab", "c"),
        ("word,has_at,label", {}, "ab", "c"),
    ],
)
def test_which_columns_a_header_chooses(write, header, options, inputs, label):
    mark = next(each for each in "\t, " if each in header)
    row = mark.join(["1"] * header.startswith("sid") + list("abc"))
    [sentence] = read(write(f"{header}\n{row}\n"), **options)[0]
    assert sorted(x for [x] in sentence.columns) == sorted(inputs)
    assert cells(sentence) == [label]


def test_a_model_that_knows_no_names_keeps_its_columns(write):
    for content, trained in [
        ("word tag chunk\na b c\n", Layout("columns", 3, (0, 1), 2)),
        ("id\tword\tlabel\na\tb\tc\n", Layout("columns", 3, (0, 1), 2)),
        ("sid,word,label,notes\n1,a,c,b\n", Layout("csv", 3, (0, 1), 2)),
    ]:
        with warnings.catch_warnings(action="ignore"):
            assert rows(Reader().sentences(write(content), trained=trained)) == [[("a", "b", "c")]]


def test_a_pipe_is_answered_before_more_is_read(write):
    def pipe(*lines):
        yield from lines
        raise AssertionError("the reader waited for more")

    for opening in (
        ["a NN", ""],
        ["word pos", "", "a NN", ""],
        ["a/NN b/NN"],
        ["word,pos", "a,NN", ""],
    ):
        account, request = Account("pipe"), Request(live=True)
        sample, lines = recognition.sample(pipe(*opening), live=True)
        format = recognition.recognise("-", sample, account, False, None)
        assert next(Reader().parse(format, lines, account, request)).fields[0][0] == "a"


@pytest.mark.parametrize("content", ["a,X\n# a remark\nb,Y\n", "# a remark\na,X\nb,Y\n"])
def test_comments_in_a_table_are_accounted_for(write, content):
    described = describe(write(content), Reader(format="csv"))
    assert (described["counts"]["tokens"], described["ignored"]) == (2, ["comments"])


@pytest.mark.parametrize(
    ("format", "good", "bad", "cause"),
    [
        ("columns", "a X\nb Y\n", "c\n", "1 column where other lines have 2"),
        ("conllu", "1\ta" + "\tX" * 8 + "\n#\n", "1\ta\n", "CoNLL-U has 10 columns"),
        ("crfsuite", "X\ta\nY\tb\n", "X\ta:b\n", "'b' after a colon is not a number"),
    ],
)
def test_a_skipped_record_keeps_its_place_whatever_the_file_is_called(
    write, format, good, bad, cause
):
    path = write(f"{good}\n{bad}", "draft: 2.txt")
    _, [said] = read(path, format=format, skip_bad_lines=True)
    assert said.startswith(f"{path}:4: a bad record is skipped: {cause}")
    with pytest.raises(InputError) as caught:
        read(path, format=format)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.filterwarnings("ignore:.*is not input")
@pytest.mark.parametrize("note", ["a, b\nc", "a, b\nc, d", "a, b, c, d\ne", 'a, "b"\n\nc'])
@pytest.mark.parametrize("names", ["word,notes,tag", "word,tag,notes,checked_by", "word,tag,notes"])
def test_a_note_with_commas_and_line_breaks_may_stand_in_any_column(write, names, note):
    writer = csv.DictWriter(text := io.StringIO(), ["sentence_id", *names.split(",")])
    writer.writeheader()
    writer.writerow({"sentence_id": 1, "word": "Add", "tag": "O", "notes": note})
    writer.writerow({"sentence_id": 1, "word": "salt", "tag": "B-FOOD"})
    [sentence] = jstruct.read(write(text.getvalue(), "sheet.csv"))
    assert (sentence.tokens, sentence.labels) == (("Add", "salt"), (("O",), ("B-FOOD",)))


@pytest.mark.filterwarnings("ignore:.*is not input")
def test_tokens_with_stray_quotes_stay_rows_of_their_own(write):
    [sentence] = jstruct.read(write('word,tag,notes\n"Add,O,\nsalt",B-FOOD,\n', "sheet.csv"))
    assert sentence.tokens == ('"Add', 'salt"')
