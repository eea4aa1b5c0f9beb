"""Running text: its sentences and tokens, and how it is told from other formats."""

import gzip
import json
import pickle
import random
import subprocess
import sys
import textwrap

import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus.prose import tokens

STORY = (
    "Yesterday Dr. Lind flew to Oslo. She met people from Acme, Norvik AS and the U.N. in Bergen."
    "\r\n\r\n  Jon 😀 Vik isn't there.\r\n"
)


def texts(text):
    return [each.text for each in jstruct.tokenise(text)]


@pytest.mark.parametrize(
    "spaced",
    [
        "It| is|n't| Acme|’s|,| can|not| be|...",
        "See| (|https://example.org/a_(b)?c=1|)| or| jon.vik@example.org|.",
        "$|1,200.50| for| 20|mg| on| the| 1st|,| 12/05/2001| at| 10:30| p.m.",
        "AT&T| and| O'Brien|'s| anti|-|Trump| oxy|/|hydro| :)",
        "J.| Smith| of| Polar| Inc.| left| the| U.S.",
        "l'|Élysée| cafe\u0301| 👨\u200d👩\u200d👧| नमस्ते| دُنيا",
        'צה"ל| "|שלום|"',
        "東|京|で|iPhone|を|買|う|。",
    ],
)
def test_tokens(spaced):
    text = spaced.replace("|", "")
    assert [text[a:b] for a, b in tokens.offsets(text)] == [x.strip() for x in spaced.split("|")]


def test_the_simple_tokeniser_is_that_of_json_lines(write):
    text = "Dr. Lind isn't at 1,200."
    [listed] = jstruct.read(write(json.dumps({"text": text, "spans": []}), "a.jsonl"))
    [cut] = jstruct.tokenise(text, tokeniser="simple")
    assert (
        listed.tokens
        == cut.tokens
        == ("Dr", ".", "Lind", "isn", "'", "t", "at", "1", ",", "200", ".")
    )


@pytest.mark.parametrize("tokeniser", tokens.TOKENISERS)
def test_any_text_is_covered_by_its_tokens_in_order(tokeniser):
    pieces = [
        *"aB1.!?,'\"-\n\n\r\t  。「」猫😀\u0301\u200d\ud800\xa0\u2028\x1c",
        "Dr. ",
        "\r\n",
        "- ",
        "www.",
    ]
    rng = random.Random(0)
    for _ in range(1500):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 30)))
        cut = jstruct.tokenise(text, tokeniser=tokeniser)
        found = [(x, *at) for each in cut for x, at in zip(each.tokens, each.offsets, strict=True)]
        assert all(token == text[start:end] != "" for token, start, end in found)
        edges = [edge for _, *pair in found for edge in pair]
        assert edges == sorted(edges)
        assert "".join("".join(x for x, *_ in found).split()) == "".join(text.split())


@pytest.mark.parametrize(
    "expected",
    [
        ["A heading", "It has text.", "And more."],
        ["2 cups of flour", "a pinch of salt", "3 eggs, beaten well with a fork and some milk"],
        ["Buy these:", "- two eggs,", "- some milk", "1. Mix them.", "2. Bake."],
        ["She wrote to Dr.\nLind about it."],
        ["She met some\npeople there."],
        ["猫が走る。", "「犬だ。」と言った！"],
        ["مرحبا بك؟", "أنا هنا."],
    ],
)
def test_a_line_break_ends_a_sentence_unless_it_runs_on(expected):
    assert texts("\n".join(expected)) == expected


def test_a_wrapped_paragraph_is_one_text():
    first = "The Bank of England and the New York Times Company and the United States Senate " * 3
    wrapped = textwrap.fill(f"{first}met. Then They Left.", 60)
    assert [" ".join(x.split()) for x in texts(wrapped)] == [f"{first}met.", "Then They Left."]


@pytest.mark.parametrize("encode", [str.encode, lambda x: gzip.compress(x.encode("utf-16"))])
def test_a_file_is_recognised_and_keeps_its_offsets(write, encode):
    sentences = jstruct.read(write(encode(STORY)), labelled=False)
    assert [(x.paragraph, x.record.lines[0]) for x in sentences] == [(0, 1), (0, 1), (1, 3)]
    assert [x.offsets for x in sentences] == [x.offsets for x in jstruct.tokenise(STORY)]
    assert STORY[slice(*sentences[2].offsets[2])] == "Vik"


@pytest.mark.parametrize("heading", ["", "Introduction\n\n"])
def test_a_pipe_gives_what_a_file_does(cli, write, model, heading):
    story = heading + STORY
    command = [sys.executable, "-m", "jstruct", "predict", f"--model={model}"]
    piped = subprocess.run(command, input=story.encode(), capture_output=True, check=True).stdout
    path = write(story)
    assert (
        piped.decode().replace("<stdin>", str(path)) == cli("predict", path, "--model", model).out
    )


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("Hello, I am Jon, from Oslo.\n", "text"),
        ("Ann left the town.\nThe cat sat down.\n", "text"),
        (
            "lol no way\nthat is what i said to him yesterday\nok then see you\nbye for now, all\n",
            "text",
        ),
        ("# Title\n\nWord count is up. Label it, please.\n", "text"),
        ("猫が公園で走る。犬も走る。\n", "text"),
        ("Ann NNP B-NP O\nleft VBD B-VP O\n. . O .\n", "columns"),
        ("Ann\tB-PER\nleft the town today.\tO\n", "columns"),
        ("1,Ann left the town.,O\n2,The cat sat down here.,O\n", "csv"),
        ("インターネット 名詞 O\n、 記号 O\nコンピューター 名詞 O\n", "columns"),
        ("New York City ; NNP ; X\nis ; VBZ ; Y\nthe big one ; DT ; Y\n", "csv"),
        ("Ann left.\n", "text"),
        ("Ann joined us last year.\tBob left on Monday.\n", "text"),
        ("big adj.\ndog n.\nfast adv.\n", "columns"),
        ("Ann/NNP left/VBD town/NN ./.\n", "slash"),
    ],
)
def test_prose_is_told_from_tables(cli, write, content, format):
    assert json.loads(cli("inspect", write(content), "--json").out)["format"] == format


def test_a_folder_is_read_in_order_and_what_is_left_out_is_said(tmp_path, write):
    (tmp_path / "in/.git").mkdir(parents=True)
    for name in ("in/b.md", "in/a.txt", "in/c.pdf", "in/.git/d.txt"):
        write(f"This is {name[-5:].strip('/')}", name)
    with pytest.warns(JstructWarning, match=r"c\.pdf is not read"):
        sentences = jstruct.read(tmp_path / "in", labelled=False)
    assert [x.text for x in sentences] == ["This is a.txt", "This is b.md"]
    assert sentences[1].place(0) == f"{tmp_path}/in/b.md:1"
    with pytest.raises(InputError, match=r"running text, which has no labels.*annotate"):
        jstruct.Tagger.train(tmp_path / "in")


def test_a_gazetteer_finds_names_however_they_are_cut(cli, write, tmp_path):
    prose = write(
        "Acme's chief left St. Louis, Polar Inc. and the U.N. for Oslo. Oslofjord is wet."
    )
    names = write(
        "Acme\tORG\nSt. Louis\tLOC\nPolar Inc\tORG\nU.N.\tORG\nOslo\tLOC\nN\tX\n", "names"
    )
    cli("label", prose, "--gazetteer", names, "--output", output := tmp_path / "marked.jsonl")
    first, second = jstruct.read(output)
    marked = [token for token, labels in zip(first.tokens, first.labels, strict=True) if labels]
    assert marked == ["Acme", "St.", "Louis", "Polar", "Inc.", "U.N.", "Oslo"]
    assert (second.text, any(second.labels)) == ("Oslofjord is wet.", False)


def test_prose_is_converted_and_no_input_is_written_over(cli, write, tmp_path):
    (tmp_path / "in").mkdir()
    path = write("Dr. Lind isn't here. Go!", "in/a.txt")
    assert cli("convert", path, "--to=words").out == "Dr. Lind is n't here .\nGo !\n"
    assert (
        "also an input" in cli("convert", path.parent, "--to=words", "--output", path, status=1).err
    )


def test_clusters_remember_that_their_text_was_prose(cli, write, tmp_path):
    prose = write("The cat sat down. The dog, too, sat down.\n" * 3)
    cli("train", prose, "--task=clusters", "--states=2", "--min_count=1", "--model", tmp_path / "m")
    spaced = jstruct.Clusters.train(prose, states=2, min_count=1, format="raw")
    assert list(map(len, jstruct.load(tmp_path / "m").predict(prose)))[:2] == [5, 8]
    assert len(cli("predict", prose, "--model", tmp_path / "m").out.splitlines()) == 6
    assert list(map(len, spaced.predict(prose))) == [9] * 3


def test_a_segmenter_and_a_parser_of_words_read_prose(cli, write, segmenter_file, tmp_path):
    wrapped = write("猫が公園で走る。犬が、\n駅で寝る。")
    lines = cli("predict", wrapped, "--format=text", "--model", segmenter_file).out.splitlines()
    assert [line.replace(" ", "") for line in lines] == ["猫が公園で走る。", "犬が、駅で寝る。"]
    parser = jstruct.Parser.train(
        [["dogs", "bark"]], [[2, 0]], method="selection", max_iterations=2
    )
    parser.save(tmp_path / "parser")
    parsed = cli(
        "predict", write("Dogs bark. Cats don't bark."), "--model", tmp_path / "parser"
    ).out
    trees = jstruct.read_trees(write(parsed, "out.conllu"))
    assert [tree.texts[-2:] for tree in trees] == [["bark", "."]] * 2
    assert "\tSpaceAfter=No|TokenRange=16:18\n" in parsed


def test_a_student_learns_from_prose(tagger, write):
    student = jstruct.distill(tagger, write("Add 2 cups of flour, sifted. Then stir it."))
    assert (student.summary["sentences"], student.summary["tokens"]) == (2, 12)


def test_a_checkpoint_that_split_prose_at_spaces_goes_on_so(write, tmp_path):
    prose = write("The cat sat down. The dog, too, sat down.\n" * 3)
    for name, format, count in (("spaced", "raw", 27), ("cut", None, 39)):
        settings = {"states": 2, "min_count": 1, "checkpoint": tmp_path / name}
        jstruct.Clusters.train(prose, format=format, **settings)
        assert jstruct.Clusters.train(prose, resume=True, **settings).summary["tokens"] == count


def test_a_model_of_several_columns_takes_nothing_for_prose(write):
    row = ("Mr.", *"abcdefg")
    tagger = jstruct.Tagger.train(
        [[row, row]], [["X", "Y"]], template="U0:%x[0,7]", max_iterations=2
    )
    assert len(tagger.predict(write(" ".join(row)))[0]) == 1


def test_a_gazetteer_can_be_pickled_after_use_and_as_version_1_stored_it():
    names, sentences = jstruct.Gazetteer({"Oslo": "CITY"}), jstruct.tokenise("In Oslo.")
    expected = names.label(sentences)
    old = jstruct.Gazetteer.__new__(jstruct.Gazetteer)
    vars(old).update(_dictionary=names._dictionary, _types=names._types)
    for each in (names, old):
        assert pickle.loads(pickle.dumps(each)).label(sentences) == expected
    assert expected[0].labels == ((), ("B-CITY",), ())


def test_lines_that_may_be_columns_get_advice(cli, write):
    heads = write("Ann Lind joins Globex\nBob Marsh leaves Hooli\nKim Lee sues Acme\n")
    assert "--format=text" in cli("label", heads, "--gazetteer", write("Ann\tPER\n", "names")).err
    flags = "--labels=A", f"--output={heads}.out"
    assert "--format=text" in cli("annotate", heads, *flags, status=1).err
