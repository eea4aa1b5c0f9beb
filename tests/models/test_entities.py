"""From text to entities, each with the probability of its whole span."""

import itertools
import json
import pickle
import random
import re
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy.special import log_softmax, softmax
from seqeval.metrics.sequence_labeling import get_entities

import jstruct
from jstruct import InputError
from jstruct.corpus.spans import Span
from jstruct.decoding import span_probabilities
from jstruct.decoding.chains import ChainScores
from jstruct.structures.maxent import Local
from jstruct.types import Entities, Entity

STORED = Path(__file__).parents[1] / "released/version-1"
TEXT = "Add 2 cups of salt.\r\n\r\nThen 😀 add 3 ripe quinces, cored."


@pytest.mark.parametrize("kind", ["plain", "edges", "maxent", "huge"])
@pytest.mark.parametrize(
    "labels", [("B-X", "B-Y", "I-X", "I-Y", "O"), ("B-X", "E-X", "I-X", "O", "S-X")]
)
def test_span_probabilities_match_enumeration(labels, kind, monkeypatch):
    monkeypatch.setattr(span_probabilities, "_MOST_VALUES", 3000)
    rng, lengths, size = np.random.default_rng(0), np.array([4, 0, 1, 3]), len(labels)
    scale = 300 if kind == "huge" else 1
    unary, transition = rng.normal(0, scale, (8, size)), rng.normal(0, scale, (size, size))
    unary[1, 4] = transition[4, 2] = -np.inf
    edges, pairs = rng.normal(size=(8, 3)), np.array([2, 7, size**2])
    local = Local(rng.normal(size=(8, size)), rng.normal(size=(size + 1, size + 1, size)))
    own = (edges, pairs) if kind == "edges" else (None, None)
    scores = ChainScores(unary, transition, *own, lengths, local if kind == "maxent" else None)

    def score(first, path):
        total, history = 0, (size, size)
        for t, label in enumerate(path, first):
            total += unary[t, label] + (transition[history[1], label] if t > first else 0)
            if kind == "edges" and t > first:
                total += edges[t, pairs == history[1] * size + label].sum()
            if kind == "maxent":
                total += log_softmax(local.unary[t] + local.history[history])[label]
            history = history[1], label
        return total

    expected = []
    for first, length in zip(lengths.cumsum() - lengths, lengths, strict=True):
        paths, mass = list(itertools.product(range(size), repeat=length)), Counter()
        for path, p in zip(paths, softmax([score(first, x) for x in paths]), strict=True):
            for name, start, last in get_entities([labels[k] for k in path]):
                mass[Span(start, last + 1, name)] += p
        expected.append(mass)
    found = span_probabilities.of_spans(scores, labels, list(map(list, expected)))
    assert found == [pytest.approx(list(mass.values()), abs=1e-9) for mass in expected]


def test_entities_stand_in_the_unchanged_text(tagger):
    found = tagger.entities(TEXT)
    assert {("2", "AMOUNT"), ("3", "AMOUNT"), ("cups", "UNIT")} <= {x[2:4] for x in found}
    assert all(TEXT[x.start : x.end] == x.text for x in found)
    many = tagger.entities(text for text in ["", TEXT, " \n"])
    assert (many, many[1].text) == ([[], found, []], TEXT)
    assert pickle.loads(pickle.dumps(found)).text == TEXT
    for wrong in (b"text", Path("a.txt"), [["a", "list"]], None):
        with pytest.raises(InputError, match="expected a string"):
            tagger.entities(wrong)


def test_a_confidence_is_the_mass_of_the_paths_with_that_span(tagger):
    words = ["2", "odd", "quinces"]
    [paths] = tagger.predict_nbest([words], 10**6)
    found = tagger.entities(" ".join(words))
    for entity, span in zip(found, get_entities(paths[0].labels), strict=True):
        mass = sum(p for labels, p in paths if span in get_entities(labels))
        assert entity.confidence == pytest.approx(mass, abs=1e-5)
    assert min(x.confidence for x in found) < 0.99


def test_a_plain_tag_has_its_marginal():
    tagger = jstruct.Tagger.train([["the", "dog", "runs"]], [["DET", "NOUN", "VERB"]])
    [expected], found = tagger.predict_marginals([["a", "dog"]]), tagger.entities("a dog")
    assert [x.label for x in found] == expected.labels
    assert [x.confidence for x in found] == pytest.approx(expected.confidences, abs=1e-5)


@pytest.fixture(params=["tagger", "maxent", "phrase-tagger", "longest-match", "committee"])
def any_model(request, tagger, tmp_path):
    if request.param != "committee":
        return STORED / f"{request.param}.model"
    jstruct.Committee.of([tagger, STORED / "tagger.model"]).save(tmp_path / "committee")
    return tmp_path / "committee"


def test_predict_writes_the_same_entities(any_model, cli, write):
    expected, path = jstruct.load(any_model).entities(TEXT), write(TEXT)
    lines = list(map(json.loads, cli("predict", path, "--model", any_model).out.splitlines()))
    assert all(TEXT.startswith(x["text"], x["offset"]) for x in lines)
    found = [
        (
            x["offset"] + y["start"],
            x["offset"] + y["end"],
            y["text"],
            y["label"],
            y.get("confidence"),
        )
        for x in lines
        for y in x["spans"]
    ]
    assert found == expected != []
    shown = cli("predict", path, "--model", any_model, "--view=terminal").out
    assert re.findall(r"\[(.*?) (\S+)\]", shown) == [x[2:4] for x in expected]


@pytest.mark.parametrize("flag", ["--confidence", "--marginals", "--threshold=0", "--nbest=1"])
def test_other_flags_keep_the_spans(cli, write, model, flag):
    def spans(*flags):
        lines = cli("predict", write(TEXT), "--model", model, *flags).out.splitlines()
        return [json.loads(line)["spans"] for line in lines]

    assert spans(flag) == spans()


def test_a_model_remembers_how_its_text_was_cut(cli, write, tmp_path):
    text = "Dr. Lind isn't here"
    line = {"text": text, "spans": [{"start": 0, "end": 8, "label": "PER"}]}
    simple = jstruct.Tagger.train(write(json.dumps(line), "a.jsonl"))
    prose = jstruct.Tagger.train(jstruct.tokenise(text), [["B-PER", "I-PER", "O", "O", "O"]])
    given = jstruct.Tagger.train(write("Dr.\tB-PER\nLind\tI-PER\nis\tO\n"))
    for model, in_prose, in_json in ((simple, 7, 7), (prose, 5, 5), (given, 5, 7)):
        model.save(path := tmp_path / "model")
        assert len(jstruct.load(path).tokenise(text)[0]) == in_prose
        for content, count in ((f"{text} now.", in_prose + 2), (json.dumps(line), in_json)):
            written = cli("predict", write(content), "--model", path, "--confidence").out
            assert len(json.loads(written)["offsets"]) == count

    contents = simple.contents()
    del contents.description["layout"]["tokeniser"]  # As in format version 1.
    assert len(jstruct.Tagger.from_contents(contents).tokenise(text)[0]) == 7


def test_models_that_cannot_read_prose_say_so():
    with pytest.raises(InputError, match="only words, but the model reads 2 columns"):
        jstruct.Tagger.train([[("a", "DT"), ("b", "NN")]], [["B-X", "O"]]).entities("A b.")
    with pytest.warns(jstruct.JstructWarning, match="character by character"):
        jstruct.Tagger.train([["東京", "で", "学生"]], [["B-X", "O", "O"]]).entities("東京で")


def test_a_model_of_morphemes_has_japanese_analysed():
    model = jstruct.PhraseTagger.from_dictionary([("かもしれない", "推量")], rules="japanese")
    text = "晴れだ。\n雨が降る かもしれない。"
    found = model.entities(text)
    assert (text.index("かも"), "かもしれない") in [(x.start, x.text) for x in found]


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_drawn_text_stays_text():
    rng = random.Random(0)
    for _ in range(50):
        a, b, c, label = (
            "".join(rng.choices(["<i>", "&lt;", '"', "\x1b[2J", "é"], k=3)) for _ in "1234"
        )
        found = Entities([Entity(len(a), len(a + b), b, label, 0.5)], a + b + c)
        page = Page(found._repr_html_())
        assert (page.tags, page.text) == ({"div", "mark", "bdi"}, f"{a}{b} {label}{c}")
        assert found.terminal().count("\x1b") == 2


def test_a_page_is_written_for_a_name_that_ends_in_html(cli, write, model, tmp_path):
    path = write("Add <script>x</script> and 2 cups.")
    cli("predict", path, "--model", model, "--output", tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text())
    assert "mark" in page.tags and "script" not in page.tags and "2 AMOUNT" in page.text
    assert (
        "no --nbest"
        in cli("predict", path, "--model", model, "--view=html", "--nbest=2", status=2).err
    )
