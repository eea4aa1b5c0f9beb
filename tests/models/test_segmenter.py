import itertools
import json
import pickle
import random

import pytest
import regex

import jstruct
from jstruct import InputError, Segmented, Segmenter

ODD = [
    "猫",
    "が",
    "か\u3099",
    "ｶﾞ",
    "Ａ",
    "a",
    " ",
    "\u3000",
    "\t",
    "👩\u200d👩\u200d👧",
    "🇯🇵",
    "1\ufe0f\u20e3",
    "葛\U000e0100",
    "한",
    "\u1112\u1161\u11ab",
    "\r\n",
]


def test_it_segments_unseen_words(segmenter, segmenter_file):
    words = ["先生", "が", "プール", "で", "泳ぐ", "。"]
    for model in (segmenter, jstruct.load(segmenter_file), pickle.loads(pickle.dumps(segmenter))):
        assert model.segment("".join(words)) == words
    assert segmenter.evaluate([words, ["猫が", "寝る"]]).spans == (8, 9, 7)


def test_no_character_is_lost_and_no_grapheme_is_cut(segmenter):
    rng = random.Random(0)
    texts = ["".join(rng.choices(ODD, k=rng.randrange(8))) for _ in range(300)]
    for text, words, probabilities in zip(
        texts, segmenter.predict(texts), segmenter.predict_marginals(texts), strict=True
    ):
        edges = set(itertools.accumulate(map(len, regex.findall(r"\X", text))))
        assert "".join(words) == text
        assert set(itertools.accumulate(map(len, words))) <= edges
        assert all(word.isspace() or not any(map(str.isspace, word)) for word in words)
        assert len(probabilities) == max(len(text) - 1, 0)
        assert all(p == 0 for at, p in enumerate(probabilities, 1) if at not in edges)


def test_known_gaps_are_kept(segmenter):
    assert segmenter.segment(Segmented("猫が寝る", "- |")) == ["猫が", "寝", "る"]


def test_the_commands(cli, write, tmp_path, japanese):
    spaced = write("".join(" ".join(words) + "\n" for words in japanese[::2]), "words")
    partial, model = write("象|が 歩 く\n", "partial"), tmp_path / "model"
    flags = (
        "--task=segment",
        "--template=segment-paper",
        f"--dictionary={write('東京', 'list')}",
        f"--dev={spaced}",
    )
    trained = cli("train", spaced, partial, "--model", model, *flags, "--json")
    assert (json.loads(trained.out)["unknown"], json.loads(trained.out)["dev_f1"]) == (2, 1)
    assert jstruct.load(model).lexicon.listed == ("東京",)

    raw = write("猫が駅で寝る。\n\n 犬が  駅 で\n")
    assert cli("predict", raw, "--model", model).out == "猫 が 駅 で 寝る 。\n\n 犬 が  駅 で\n"
    assert (
        cli("predict", write("猫-が|駅 で\n"), "--model", model, "--constrain").out
        == "猫が 駅 で\n"
    )
    assert (
        cli("predict", write("猫が駅\n"), "--model", model, "--threshold=0.6").out == "猫|が|駅\n"
    )
    assert cli("predict", write("猫が\n"), "--model", model, "--nbest=5").out.split("\n")[1::2] == [
        "猫 が",
        "猫が",
    ]
    assert json.loads(cli("eval", spaced, "--model", model, "--json").out)["f1"] == 1
    assert "gaps between characters" in cli("inspect", model).out


def test_bad_input(write, model):
    with pytest.raises(InputError, match=r"data.txt: no word boundary is marked"):
        Segmenter.train(write("猫が寝る\n"))
    with pytest.raises(InputError, match="expected a list of words"):
        Segmenter.train(["猫 が"])
    with pytest.raises(InputError, match="this is a model of kind tagger"):
        Segmenter.train([["猫", "寝る"]], init=model)
