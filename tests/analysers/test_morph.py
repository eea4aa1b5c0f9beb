"""Words with their tags, from unspaced text."""

import json
import pickle

import pytest

import jstruct
from jstruct import Analyser, InputError, JstructWarning, Segmented
from jstruct.corpus.readers.tagged_reading import read_entries, read_tagged
from jstruct.corpus.tagged_text import Word
from jstruct.evaluation.analyses import compare_words
from jstruct.models.morphology.lexicon import TagLexicon
from tests.analysers import toy

_NOUNS = "猫/名詞/ねこ 犬/名詞/いぬ 学生/名詞/がくせい 先生/名詞/せんせい"
_NOUNS += " ロボット/名詞/ろぼっと ホテル/名詞/ほてる"
_ENDS = "へ/助詞/へ 行っ/動詞/いっ た/助動詞/た", "を/助詞/を 行っ/動詞/おこなっ た/助動詞/た"
KYTEA = "".join(
    f"{a} が/助詞/が {b} {end}\n" for a in _NOUNS.split() for b in _NOUNS.split() for end in _ENDS
)


def tags(texts):
    return [{x.text.text[a:b]: own for (a, b), own in x.tags.items()} for x in texts]


@pytest.fixture(scope="module")
def analyser_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("morph")
    (folder / "train.txt").write_text(KYTEA, "utf-8")
    Analyser.train(folder / "train.txt").save(folder / "model")
    return folder / "model"


CAT = {"猫": (("名詞",), ("ねこ",))}


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("猫/名詞/ねこ が 見る/動詞&名詞\n", None, CAT | {"見る": (("動詞", "名詞"),)}),
        (
            "1\\/2/名詞/はん 猫//ねこ 犬/?/?\n",
            None,
            {"1/2": (("名詞",), ("はん",)), "猫": ((), ("ねこ",))},
        ),
        (
            "1/2/NUM an/X|Y be/? co/X\n",
            None,
            {"1/2": (("NUM",),), "an": (("X", "Y"),), "co": (("X",),)},
        ),
        ("an/X //SYM co/X\n", None, {"an": (("X",),), "/": (("SYM",),), "co": (("X",),)}),
        ("子 犬|猫/名詞/ねこ|が|走 る\n", None, CAT),
        ("猫/名詞/ねこ が/助詞 が/助詞 が/助詞\n", None, CAT | {"が": (("助詞",),)}),
        ("猫\t名詞,一般,*,*,*,*,猫,ネコ,ネコ\nEOS\n", None, {"猫": (("名詞-一般",),)}),
        ("* -1D\n猫 ねこ 猫 名詞 6 * 0 * 0 * 0 NIL\nEOS\n", ["pos", "reading"], CAT),
        (
            toy.conllu([("猫", "猫", "NOUN", "名詞", "_", 0, "root")]),
            ["xpos", "upos"],
            {"猫": (("名詞",), ("NOUN",))},
        ),
    ],
)
def test_each_format_gives_its_tags(write, text, columns, expected):
    assert tags(read_tagged(write(text), columns)) == [expected]


def test_a_tag_of_a_word_whose_start_is_not_marked_is_reported(write):
    with pytest.warns(JstructWarning, match=r"data\.txt:1: a tag is not used"):
        assert tags(read_tagged(write("子 猫/名詞|が/助詞|走-る\n"), None)) == [
            {"が": (("助詞",),)}
        ]
    with pytest.raises(InputError, match="'upos'"):
        read_tagged(write(toy.KNP), ["upos"])


@pytest.mark.parametrize(
    "text",
    [
        "猫/名詞/ねこ\n",
        "猫\t名詞\tねこ\n",
        '"猫"\t"名詞"\t"ねこ"\n',
        "猫,1,1,100,名詞,*,*,*,*,*,猫,ねこ,ねこ\n",
    ],
)
def test_dictionaries_carry_tags(write, text):
    assert dict(read_entries(write(text), ["pos", "reading"])) == CAT


def test_the_lexicon_of_a_part_has_only_what_other_parts_or_a_dictionary_have():
    def word(text, tag):
        return text, ((tag,),)

    listed = TagLexicon(1).extended([word("c", "X")], count=0)
    own = [word("a", "X"), word("b", "X"), word("c", "X")]
    rest = listed.extended([*own, word("a", "Y"), word("a", "Y")]).without(own, listed)
    assert [rest.classes(x) for x in "abc"] == [("(Y)", "(Y)"), ("()", "()"), ("(X)", "(X)")]


def test_an_unknown_word_is_guessed_from_words_like_it():
    verbs = [(f"{x}ed", (("V",), (x,))) for x in ("walk", "jump", "talk", "pull", "kick")]
    assert (
        TagLexicon(2).extended(verbs).with_guesses().choices("blinked", ("V",))[0].value == "blink"
    )


def test_a_column_of_tags_gets_no_value_that_it_never_had():
    nouns = [(x * 3, (("N",), ("NN",))) for x in "abcdefghijklmnop"]
    marks = [(x, (("P",), (x,))) for x in ".,:"]
    assert TagLexicon(2).extended(nouns + marks).with_guesses().choices(";", ("P",)) == []


def test_scores_leave_out_what_the_annotation_leaves_open(write):
    [gold] = read_tagged(write("猫/名詞|が/助詞|見-る|子 犬\n"), None)
    found = [
        ("猫", 0, "名詞"),
        ("が", 1, "名詞"),
        ("見", 2, "動詞"),
        ("る", 3, "語尾"),
        ("子犬", 4, "名詞"),
    ]
    scores = compare_words([gold], [[Word(x, at, (tag,)) for x, at, tag in found]], ["1"])
    assert (tuple(scores.words), tuple(scores.tags["1"])) == ((3, 4, 2), (2, 4, 1))


@pytest.mark.slow
def test_a_reading_is_chosen_by_its_context(cli, write, analyser_file):
    model, raw = f"--model={analyser_file}", write("猫が犬へ行った\n\n犬が 猫を行った\n")
    assert cli("predict", raw, model).out.split("\n") == [
        f"猫/名詞/ねこ が/助詞/が 犬/名詞/いぬ {_ENDS[0]}",
        "",
        f"犬/名詞/いぬ が/助詞/が 猫/名詞/ねこ {_ENDS[1]}",
        "",
    ]
    last = json.loads(cli("predict", raw, model, "--json", "--confidence").out.splitlines()[-1])
    assert [x["start"] for x in last["words"]] == [0, 1, 3, 4, 5, 7]
    assert 0.5 < last["words"][4]["confidences"][1] < 1
    assert cli("predict", raw, model, "--threshold=1").out.startswith("猫//ねこ ")
    scores = json.loads(cli("eval", write(KYTEA), model, "--json", "--curves").out)
    assert scores["words"]["f1"] == scores["tags"]["2"]["f1"] == scores["eleven_point"] == 1
    assert "名詞" in cli("inspect", model).out


@pytest.mark.slow
def test_unknown_words_get_the_tags_that_their_spelling_gives(analyser_file):
    first, _, second, *_ = jstruct.load(analyser_file).analyse(
        Segmented("トマトが象へ行った", "--|||   ")
    )
    assert (first.tags, second.tags) == (("名詞", "とまと"), ("名詞", None))


@pytest.mark.slow
def test_an_entry_that_is_added_is_used_at_once(cli, write, analyser_file):
    model, raw = f"--model={analyser_file}", write("学生ホテルが先生へ行った\n猫が生を行った\n")
    entries = write("学生ホテル/固有名詞/がくせいほてる\n猫/名詞/にゃん\n生/名詞/なま\n", "entries")
    first, second = cli("predict", raw, model, f"--dictionary={entries}").out.splitlines()
    assert first.startswith("学生ホテル/固有名詞/がくせいほてる が/助詞/が 先生/名詞/せんせい ")
    assert second.startswith("猫/名詞/にゃん が/助詞/が 生/名詞/なま ")
    grown = pickle.loads(pickle.dumps(jstruct.load(analyser_file).with_entries(entries)))
    assert grown.analyse("学生ホテルが猫へ行った")[0].tags == ("固有名詞", "がくせいほてる")
    with pytest.raises(InputError, match="3 tags, and the model has 2"):
        grown.with_entries([("象", "名詞", "ぞう", "象")])


@pytest.mark.slow
def test_marks_and_tags_are_kept_on_request(cli, write, analyser_file):
    out = cli(
        "predict",
        write("猫 が|学/記号|生 へ 行 っ た\n"),
        f"--model={analyser_file}",
        "--constrain",
    ).out
    assert " 学/記号 生" in out


@pytest.mark.slow
def test_it_learns_from_partial_annotation_and_a_dictionary(cli, write, tmp_path):
    partial = write("猫 が|駅/名詞/えき|へ 行 っ た\n犬 が|駅/名詞/えき|を 行 っ た\n", "partial")
    dictionary = write("象\t名詞\tぞう\n", "dictionary")
    flags = "--task=morph", f"--dictionary={dictionary}", f"--model={tmp_path}/model"
    assert "74 sentences" in cli("train", write(KYTEA), partial, f"--dev={partial}", *flags).err
    out = cli("predict", write("象が駅へ行った\n"), flags[-1]).out
    assert out.startswith("象/名詞/ぞう が/助詞/が 駅/名詞/えき ")


def test_text_without_tags_is_refused(cli, write, tmp_path):
    flags = "--task=morph", f"--model={tmp_path}/model"
    assert "no word has a first tag" in cli("train", write("猫 が 走る\n"), *flags, status=1).err


def test_inspect_shows_the_tags_and_the_relations_that_are_read(cli, write):
    found = json.loads(
        cli("inspect", write("猫/名詞/ねこ|が|走 る\n"), "--task=morph", "--json").out
    )
    assert (found["format"], found["labels"]) == ("partial", {"名詞": 1})
    assert found["examples"][0]["rows"] == [["猫", "名詞/ねこ"], ["が", ""]]
    found = json.loads(cli("inspect", write(toy.KNP), "--task=pipeline", "--json").out)
    assert found["labels"] == {"D": 168, "P": 24}


def test_each_line_of_a_dictionary_is_told_on_its_own(write):
    lines = "book/NOUN\n犬\t名詞\n東京,1,1,9,名詞,*,*,*,*,*,東京,ト,ト\n象 3 n\nNew\\ York/X\n"
    tags = {"book": "NOUN", "犬": "名詞", "東京": "名詞", "象": "n", "New York": "X"}
    assert read_entries(write(lines), None) == [(word, ((tag,),)) for word, tag in tags.items()]
    with pytest.warns(JstructWarning, match=r"data\.txt:2: this whole line is taken for a word"):
        assert read_entries(write("犬\n子猫,動物\n"), None) == [("犬", ()), ("子猫,動物", ())]


@pytest.mark.slow
def test_an_analysers_output_is_not_taken_for_raw_text(cli, write, analyser_file):
    given = write(toy.knp("猫", "犬", "猫", "見る", False))
    assert cli("predict", given, f"--model={analyser_file}").out.startswith("猫/名詞/ねこ が/")
