import itertools
import json
import math
import pickle
import random
from dataclasses import replace

import pytest

import jstruct
from jstruct import InputError, PhraseTagger
from jstruct.corpus import lists
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.features.lattices.phrasebook import Phrasebook
from jstruct.features.lattices.rules import Rules
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of

CITIES = ["New York", "Salt Lake City", "York", "San Jose", "Paris"]
DICTIONARY = [(name, "CITY") for name in CITIES] + [("Paris", "PERSON"), ("Jose", "PERSON")]


def labelled(text):
    """From `to [New York]CITY`."""
    words, labels = [], []
    for piece in text.replace("[", "|").split("|"):
        inside, _, rest = piece.rpartition("]")
        kind, *outside = rest.split() if inside else ["", *rest.split()]
        words += inside.split() + outside
        labels += [f"{'BI'[i > 0]}-{kind}" for i in range(len(inside.split()))] + ["O"] * len(
            outside
        )
    return words, labels


WORDS, LABELS = zip(
    *(
        labelled(f"[{person}]PERSON {verb} to [{city}]CITY today")
        for person, verb, city in itertools.product(["Paris", "Jose"], ["flew", "went"], CITIES)
    ),
    strict=True,
)
NEW, NEW_LABELS = labelled("[Paris]PERSON drove to [Rio de Janeiro]CITY today")


@pytest.fixture(scope="module")
def tagger():
    return PhraseTagger.train(WORDS, LABELS, dictionary=DICTIONARY)


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "sgd"},
        {"algorithm": "perceptron"},
        {"algorithm": "pa"},
        {"order": 2, "alpha": 1},
    ],
    ids=str,
)
def test_each_trainer_learns_from_partial_labels(settings):
    partial = [
        [None if (i + t) % 3 == 0 else x for t, x in enumerate(row)] for i, row in enumerate(LABELS)
    ]
    partial[1][0] = {"B-PERSON", "B-CITY"}
    found = PhraseTagger.train(WORDS, partial, dictionary=DICTIONARY, **settings)
    assert found.evaluate(WORDS, LABELS).f1 == 1


def test_the_objective_is_the_log_loss_of_the_probabilities_it_predicts():
    """With one choice in each sentence, its confidence is the path's probability."""
    words, labels = [["to", "Paris"]] * 3, [["O", "B-CITY"], ["O", "B-CITY"], ["O", "O"]]
    found = PhraseTagger.train(words, labels, template="U:%phrase[0,0]\nB\n")
    p = found.predict(words)[0][1].confidence
    penalty = sum((family.matrix.data**2).sum() for family in found.model.families)
    assert 0.5 < p < 2 / 3
    assert found.summary["objective"] == pytest.approx(
        penalty - 2 * math.log(p) - math.log(1 - p), rel=1e-4
    )


def test_an_entry_added_after_training_is_found(tagger, tmp_path):
    scores = tagger.evaluate([NEW], [NEW_LABELS])
    assert scores.missing == [("sentence 0, token 3", "Rio de Janeiro", "CITY")]
    assert scores.spans.spans.gold == 2
    tagger.with_entries([("Rio de Janeiro", "CITY", "Brazil")]).save(tmp_path / "model")
    grown = pickle.loads(pickle.dumps(jstruct.load(tmp_path / "model")))
    assert grown.tag(NEW) == NEW_LABELS
    [first, []] = grown.predict([NEW, []])
    assert (first[3].text, first[3].entry) == ("Rio de Janeiro", {"2": "Brazil"})
    assert 0.5 < first[3].confidence <= 1


def test_a_gold_phrase_that_nothing_proposes_is_added_counted_and_learnt(tagger):
    more = PhraseTagger.train([*WORDS, NEW], [*LABELS, NEW_LABELS], init=tagger)
    assert (more.summary["added_phrases"], more.summary["gold_phrases"]) == (1, 42)
    assert not more.evaluate([NEW], [NEW_LABELS]).missing


def test_every_kind_of_partial_label_leaves_a_path():
    """So no sentence is ever left out of training."""
    rng, marks = random.Random(0), ["O", "B-X", "I-X", "B-Y", "I-Y", "E-X", "S-Y"]
    labels = [
        [rng.choice([None, *marks, set(rng.sample(marks, 2))]) for _ in range(6)]
        for _ in range(400)
    ]
    sentences = lists.sentences([list("abcdef")] * len(labels), labels)
    annotation, tokens = PhraseAnnotation.of(sentences), tokens_of(sentences)
    proposals = Phrasebook(Rules()).propose(tokens, annotation.gold())
    allowed, reached = annotation.mistakes(proposals)[0] == 0, {0}
    for start, stop in zip(proposals.start[allowed], proposals.stop[allowed], strict=True):
        reached |= {stop} if start in reached else set()
    assert len(tokens) in reached


def test_given_labels_are_kept(tagger):
    [found] = tagger.predict([NEW], constrain=[["B-CITY", None, None, *NEW_LABELS[3:]]])
    assert [(x.text, x.label) for x in found if x.label != "*,*"] == [
        ("Paris", "CITY"),
        ("Rio de Janeiro", "CITY"),
    ]


def test_entries_match_whole_tokens_however_japanese_is_divided():
    found = PhraseTagger.from_dictionary([("かもしれない", "X"), ("a part", "X"), ("ＰＣ", "X")])
    sentences = [
        ["かも", "しれ", "ない"],
        ["かもしれないが"],
        ["apart"],
        ["a"],
        ["part"],
        ["a", "part", "PC"],
    ]
    assert [sum(x.label == "X" for x in row) for row in found.predict(sentences)] == [
        1,
        0,
        0,
        0,
        0,
        2,
    ]


def test_patterns_over_tags_propose_phrases():
    found = PhraseTagger.from_dictionary(
        rules="[[pattern]]\nlabel = 'NP'\nmatch = '<DT>?<JJ>*<NN.*>+'"
    )
    sentence = [("the", "DT"), ("old", "JJ"), ("dogs", "NNS"), ("eat", "VB"), ("fish", "NN")]
    assert found.tag(sentence) == ["B-NP", "I-NP", "I-NP", "O", "B-NP"]
    with pytest.raises(InputError, match="1 input column"):
        found.tag(["the", "dog"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("York\tCITY\n\nParis\n", "data.txt:3: an entry is a phrase, a tab and its label"),
        ("York\tCITY\n\tCITY\n", "data.txt:2: an entry"),
        ("surface\tlabel\n", "the dictionary is empty"),
        ("surface\tlabel\tafter\nYork\tCITY\tNN\n", "data.txt:2: cannot read the pattern"),
    ],
)
def test_a_malformed_line_of_a_dictionary_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        PhraseTagger.from_dictionary(write(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": [["CITY"]]}, "write B-CITY"),
        ({"rules": "japanese"}, "as MeCab writes it"),
        ({"template": "U:%phrase[-1,0]"}, "reads row 0"),
        ({"template": "U:%first[0,3]"}, "only column 0"),
        ({"hierarchy": "paths"}, "not phrase"),
    ],
)
def test_mistaken_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        PhraseTagger.train([["York"]], **{"labels": [["B-CITY"]]} | options)


def test_the_commands(cli, write, tmp_path):
    def columns(words, labels):
        return "".join(f"{a} {b}\n" for a, b in zip(words, labels, strict=True)) + "\n"

    data, model = write("".join(map(columns, WORDS, LABELS))), f"--model={tmp_path}/model"
    names = write("".join(f"{a}\t{b}\n" for a, b in DICTIONARY), "names.tsv")
    new, more = (
        write(columns(NEW, NEW_LABELS), "new.txt"),
        write("surface,label,land\nRio de Janeiro,CITY,=Brazil\n", "more.csv"),
    )
    assert (
        "with 0 that only the labels name; 40 gold"
        in cli("train", data, "--task=phrase", f"--dictionary={names}", f"--dev={data}", model).err
    )
    assert "new.txt:4  Rio de Janeiro  CITY" in cli("eval", new, model).out
    assert json.loads(cli("eval", new, model, f"--dictionary={more}", "--json").out)["f1"] == 1
    row = cli("predict", new, model, f"--dictionary={more}").out.split("\n")[3].split("\t")
    assert (row[:3], row[4:]) == (["Rio", "B-CITY", "B-CITY"], ["_", "land==Brazil"])
    assert "strongest features" in cli("inspect", model).out


MECAB = """走っ\t動詞,自立,*,*,五段・ラ行,連用タ接続,走る,ハシッ,ハシッ
て\t助詞,接続助詞,*,*,*,*,て,テ,テ
み\t動詞,非自立,*,*,一段,連用形,みる,ミ,ミ
ます\t助動詞,*,*,*,特殊・マス,基本形,ます,マス,マス
EOS
"""


def test_mecabs_output_comes_back_whole_with_labels(cli, write, tmp_path):
    model = f"--model={tmp_path}/model"
    cli("train", "--task=phrase", "--rules=japanese", model)
    lines = cli("predict", write(f"{MECAB}EOS\n"), model).out.splitlines()
    assert ["\t".join(line.split("\t")[:2]) for line in lines] == [*MECAB.splitlines(), "EOS"]
    labels = ["B-C,PRED", "B-F,体験", "I-F,体験", "B-F,丁寧"]
    assert [line.split("\t")[2] for line in lines[:4]] == labels
    corrected = write("".join("\t".join(line.split("\t")[:3]) + "\n" for line in lines))
    assert (
        json.loads(cli("eval", corrected, model, "--json").out)["aligned"]["predicates"]["correct"]
        == 1
    )
    assert (
        ":2: a line of MeCab's"
        in cli("predict", write(MECAB.replace("て\t", "て ")), model, status=1).err
    )


def test_the_papers_example_from_raw_text(corpora, cli, write, tmp_path):
    pytest.importorskip("fugashi", reason="install the japanese extra")
    entries, text = (
        phrase_dictionary.entries(corpora / "tsutsuji"),
        "パソコンが壊れてしまったかも知れない。",
    )
    assert (len(entries), len({entry.label for entry in entries})) == (16_801, 89)
    [entry] = [each for each in entries if each.surface == "かも知れない"]
    assert "<1=動詞.* & 3=基本形>" in entry.columns["after"]
    model = PhraseTagger.from_dictionary(entries, "japanese")
    [(content, chain)] = model.analyse(text)
    expected = [
        ("壊れ", "C,PRED"),
        ("てしまっ", "F,完了"),
        ("た", "F,完了"),
        ("かも知れない", "F,推量"),
    ]
    assert [(x.text, x.label) for x in content + chain] == expected

    model.save(tmp_path / "model")
    first, empty = cli(
        "predict", write(f"{text}\n\n"), f"--model={tmp_path}/model", "--json"
    ).out.splitlines()
    found = json.loads(first)
    assert found["predicates"] == [{"content": [0], "chain": [1, 2, 3], "text": text[5:-1]}]
    assert (found["phrases"][3]["meaning"], found["phrases"][3]["entry"]["headword"]) == (
        "推量",
        "かもしれない",
    )
    assert json.loads(empty)["tokens"] == []


def test_a_sentence_s_weight_multiplies_its_loss():
    first, second = lists.sentences([["a", "b"], ["a", "b"]], [["B-X", "I-X"], ["O", "O"]])

    def trained(weights, l2=1):
        data = replace(first, weight=weights[0]), replace(second, weight=weights[1])
        return PhraseTagger.train(data, weights="all", l2=l2, dictionary=[("a b", "X")])

    for_phrase, against, doubled = trained([9, 1]), trained([1, 9]), trained([18, 2], l2=2)
    assert [each.tag(["a", "b"]) for each in (for_phrase, against)] == [["B-X", "I-X"], ["O", "O"]]
    assert doubled.summary["objective"] == pytest.approx(2 * for_phrase.summary["objective"], 1e-3)
    with pytest.raises(InputError, match="sentence 1: its weight is -1"):
        PhraseTagger.train([first, replace(second, weight=-1)])
