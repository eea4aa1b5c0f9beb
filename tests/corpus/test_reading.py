import gzip
import re

import pytest

import jstruct
from jstruct import InputError
from jstruct.corpus import lists
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout
from jstruct.corpus.writers.writing import write as written

CLEAN = "# SYM O\ncafé NN B-X|I-X\n\n| SYM ?\n"
CONLLU = """\
# sent_id = 1
1-2\tcan't\t_\t_\t_\t_\t_\t_\t_\t_
1\tca\tcan\tAUX\tMD\tA=b|C=d\t0\troot\t_\t_
2\tn't\tnot\tPART\t_\t_\t1\tadvmod\t_\tSpaceAfter=No
2.1\tgo\tgo\tVERB\tVB\t_\t_\t_\t1:conj\t_
3\tNew York\t_\tPROPN\tNN|NNP\t_\t1\tobj\t_\t_

"""


def contents(path, **options):
    return [(sentence.columns, sentence.labels) for sentence in jstruct.read(path, **options)]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.rstrip("\n"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "  \t "),
        CLEAN.replace("\n", " \t\n"),
        "\n\n" + CLEAN.replace("\n\n", "\n\n \n\n") + "\n\n",
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_a_file_however_it_is_saved_reads_as_the_clean_one(write, saved):
    assert contents(write(saved)) == [
        ((("#", "café"), ("SYM", "NN")), (("O",), ("B-X", "I-X"))),
        ((("|",), ("SYM",)), ((),)),
    ]


@pytest.mark.parametrize("token", ["New York", "a\xa0b", "\u3000", "a\u2028b", "a\x1cb", "a\x85"])
def test_other_spaces_belong_to_the_token(write, token):
    assert contents(write(f"{token}\tX\nb\tY\n"))[0][0] == ((token, "b"),)


def test_a_tab_may_follow_columns_with_spaces(write):
    assert contents(write("a B\tX\nc D\tY\n"))[0][0] == (("a", "c"), ("B", "D"))
    assert contents(write("a B\tX\n\nc D\tY\n"))[0][0] == (("a",), ("B",))


def test_the_marks_can_be_changed_or_switched_off(write):
    path = write("a ?\nb A|B\nc _\nd A/B\ne |\n")
    off = contents(path, unknown_label="", label_separator="")[0][1]
    assert off == (("?",), ("A|B",), ("_",), ("A/B",), ("|",))
    changed = contents(path, unknown_label="_", label_separator="/")[0][1]
    assert changed == (("?",), ("A|B",), (), ("A", "B"), ("|",))


def test_choosing_columns(write):
    path = write("a B C\n")
    assert contents(path, label_column=1) == [((("a",), ("C",)), (("B",),))]
    assert contents(path, label_column=-2, columns=[0]) == [((("a",),), (("B",),))]


def test_conllu_gives_words_alone_as_input(write):
    path = write(CONLLU)
    assert contents(path) == [((("ca", "n't", "New York"),), (("MD",), (), ("NN", "NNP")))]
    assert contents(path, label_column="UPOS")[0][1] == (("AUX",), ("PART",), ("PROPN",))
    assert contents(path, label_column="feats")[0][1] == (("A=b|C=d",), ("_",), ("_",))
    assert contents(path, columns=["form", "upos"])[0][0][1] == ("AUX", "PART", "PROPN")
    without_xpos = write(CONLLU.replace("\tMD", "\t_").replace("NN|NNP", "_"))
    assert contents(without_xpos)[0][1] == (("AUX",), ("PART",), ("PROPN",))


def test_conllu_is_written_back_with_only_the_labels_changed(write):
    [sentence] = jstruct.read(write(CONLLU))
    assert written(sentence, ["MD", "_", "NN|NNP"]) == CONLLU
    lines = written(sentence, ["A", "B", "C"], confidences=[1, 0.5, 0], rank=(0, 0.25)).split("\n")
    assert lines[:4] == [
        "# sent_id = 1",
        "# rank = 0",
        "# probability = 0.250000",
        CONLLU.split("\n")[1],
    ]
    assert lines[5].endswith("\tB\t_\t1\tadvmod\t_\tSpaceAfter=No|Confidence=0.500000")


@pytest.mark.parametrize(
    ("text", "inputs", "label"),
    [("7 a B C", (1, 3), 2), ("7 a C", (1, 2), None), ("a C", (0, 1), None)],
)
def test_input_for_a_model_may_lack_the_columns_that_it_does_not_read(write, text, inputs, label):
    trained = Layout("columns", 4, (1, 3), 2)
    [sentence] = Reader().sentences(write(text), trained=trained, labelled=False)
    assert (sentence.layout.inputs, sentence.layout.label) == (inputs, label)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a B X\nb B X\n\nc X\n", {}, "data.txt:4: 2 columns where other lines have 3"),
        ("a X\nb B X\nc B X\n", {}, "data.txt:1: 2 columns where other lines have 3"),
        ("in\tO\nNew York\nnow\tO\n", {}, "data.txt:2: 1 column where"),
        ('[\n {"text": "a"}\n {}]', {}, "data.txt:3: cannot read this JSON"),
        ("", {}, "data.txt: the file is empty"),
        (" \n\n", {}, "data.txt: the file is empty"),
        ("a\nb\n", {}, "data.txt:1: there is no column of labels"),
        (b"a X\r\nb X\r\n\xff X\r\n", {"encoding": "utf-8"}, "data.txt:3: this is not utf-8"),
        (b"a X\n" * 30_000 + b"\xff X", {"encoding": "utf-8"}, "data.txt:30001: this is not"),
        (b"a X\n\0\1\2", {}, "data.txt:2: a NUL"),
        (gzip.compress(b"a X\n" * 99, mtime=0)[:-9], {}, "gzip data is cut short"),
        ("a X\n", {"encoding": "base64"}, "unknown encoding"),
        ("a X\n", {"format": "conlu"}, "did you mean conllu?"),
        ("a X\n", {"label_column": 2}, "data.txt:1: there is no column 2"),
        ("a X\n", {"columns": [0, 1]}, "both an input and the label"),
        (CONLLU, {"label_column": "xpso"}, "unknown column 'xpso'"),
        (CONLLU.replace("\tobj", ""), {}, "data.txt:6: CoNLL-U has 10 columns"),
        (CONLLU.strip() + "\n" + CONLLU, {}, "data.txt:9: the word id is '1' where 4 is due"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_files_are_named_with_line_and_cause(write, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        jstruct.read(write(content), **options)


def test_python_lists_and_generators():
    tokens = (iter(sentence) for sentence in [[("a", "B"), ["c", "D"]], []])
    first, empty = lists.sentences(tokens, iter([[{"Y", "X"}, None], []]))
    assert (first.columns, first.labels) == ((("a", "c"), ("B", "D")), (("X", "Y"), ()))
    assert len(empty) == 0


@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (["a", "b"], None, "sentence 0: got 'a'; expected a list of tokens"),
        ([["a"], ["b", "c"]], [["X"], ["Y"]], "sentence 1 has 2 tokens but 1 labels"),
        ([["a"], ["b"]], [["X"]], "2 sentences but 1 lists"),
        ([["a"]], ["X"], "the labels of sentence 0: got 'X'"),
        ([[("a", "B"), ("c",)]], None, "sentence 0, token 1 is ('c',)"),
        ([["a", 3]], None, "sentence 0, token 1: got 3"),
        ([["a"]], [[set()]], "the label of sentence 0, token 0"),
    ],
)
def test_bad_lists_name_the_sentence(data, labels, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lists.sentences(data, labels)


def test_real_conllu_survives_a_round_trip(corpora):
    path = corpora / "ud-ewt/en_ewt-ud-dev.conllu.gz"
    text = "".join(written(s, s.record.fields[4]) for s in jstruct.read(path))
    assert text == gzip.decompress(path.read_bytes()).decode()


def test_all_conllu_files_give_the_same_column(write):
    other = write(CONLLU.replace("\tMD", "\t_").replace("NN|NNP", "_"), "other")
    with pytest.warns(jstruct.JstructWarning, match="other: no token has a label"):
        assert lists.sentences([write(CONLLU), other])[1].labels == ((), (), ())
