"""What each command of the manual must achieve on the sample files."""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import jstruct
from jstruct.corpus import spans

# The class that each task trains, the file that it is scored on, and the least that it scores.
TASKS = {
    "tag": (jstruct.Tagger, "test.tsv", 0.6),
    "phrase": (jstruct.PhraseTagger, "test.tsv", 0.7),
    "spans": (jstruct.SpanTagger, "nested-test.jsonl", 0.7),
    "segment": (jstruct.Segmenter, "ja-test.cabocha", 0.9),
    "morph": (jstruct.Analyser, "ja-test.cabocha", 0.8),
    "parse": (jstruct.Parser, None, 0.8),
    "pipeline": (jstruct.Pipeline, "test.conllu", 0.7),
}


class Ran(NamedTuple):
    """A command that has run: its files, the values of its flags, and what it printed."""

    files: list[str]
    flags: dict[str, str]
    out: str
    err: str

    @property
    def written(self):
        return text_of(self.flags["output"]) if "output" in self.flags else self.out


def text_of(name):
    return Path(name).read_text("utf-8-sig")


def rows_of(text):
    """The columns of each token, without the comments."""
    return [line.split("\t") for line in text.splitlines() if line and not line.startswith("# ")]


def labels_of(name):
    return [["|".join(each) or "?" for each in x.labels] for x in jstruct.read(name)]


def mistakes(name):
    """How many labels of a copy of the training file are wrong. One that is left open is not."""
    pairs = zip(rows_of(text_of(name)), rows_of(text_of("train.tsv")), strict=True)
    return sum(given[1] not in ("?", gold[1]) for given, gold in pairs)


def score(model, name):
    scores = model.evaluate(name)
    return scores.f1 if hasattr(scores, "f1") else scores.headline[1]


def demo(ran):
    assert Path(ran.flags["files"], "train.tsv").is_file() and not ran.out


def train(ran):
    model, task = jstruct.load(ran.flags["model"]), ran.flags.get("task", "tag")
    assert not ran.out and (f"saved {ran.flags['model']}" in ran.err) != ("quiet" in ran.flags)
    if task in ("hmm", "clusters"):
        [[the, a, salt]] = model.predict([["the", "a", "salt"]])
        assert model.kind == task and salt not in (the, a)
    elif not ran.files:  # From a dictionary alone. What it predicts is checked.
        assert type(model) is jstruct.PhraseTagger
    else:
        kind, test, least = TASKS[task]
        assert type(model) is kind
        if task == "tag" and ran.files[0] not in ("train.tsv", "partial.tsv", "crowd.tsv"):
            least /= 2  # It has few labels, or poor ones.
        assert score(model, test or ran.files[0].replace("train", "test")) > least


def distill(ran):
    student, alone = jstruct.load(ran.flags["model"]), jstruct.Tagger.train(ran.flags["gold"])
    assert "encoder" not in student.settings
    assert student.evaluate("test.tsv").f1 > alone.evaluate("test.tsv").f1


def annotate(ran):
    corpus = jstruct.read("prose.labelled.jsonl")
    known = [len(each) == 1 for sentence in corpus for each in sentence.labels]
    assert 0 < sum(known) < len(known) / 2


def heads(ran, name):
    Path("parsed").write_text(ran.written, "utf-8")
    ours, gold = (
        [head for tree in jstruct.read_trees(x) for head in tree.known_heads()]
        for x in ("parsed", name)
    )
    right = [a == b for a, b in zip(ours, gold, strict=True) if a is not None and a >= 0]
    assert len(right) > len(gold) / 2 and sum(right) > 0.75 * len(right)


def predict(ran):
    model, given = jstruct.load(ran.flags["model"]), text_of(ran.files[0])
    if isinstance(model, jstruct.Pipeline) and ran.files == ["new.txt"]:
        assert " ".join(re.findall(r"# text = (.*)", ran.out)) == given.strip()
        assert ran.out.count("\t0\troot\t") == ran.out.count("# text")
    elif isinstance(model, jstruct.Parser | jstruct.Pipeline):
        heads(ran, ran.files[0])
    elif isinstance(model, jstruct.Analyser):
        assert "".join(word.split("/")[0] for word in ran.out.split()) == "".join(given.split())
        has_all = {*text_of("ja-tags.txt").split()} <= {*ran.out.split()}
        assert has_all == ("dictionary" in ran.flags)
    elif isinstance(model, jstruct.Segmenter):
        assert ran.out != given and ran.out.replace(" ", "") == given
    elif ran.flags.get("output") == "entities.csv":
        rows = [(x["text"], x["label"]) for x in csv.DictReader(ran.written.splitlines())]
        assert rows and rows == [(x.text, x.label) for x in model.entities(given)]
    elif ran.files == ["new.txt"] or "view" in ran.flags:
        wanted = [rf"{x.text}\W.{{0,90}}?{x.label}" for x in model.entities(given)]
        assert wanted and all(re.search(each, ran.written) for each in wanted)
    elif "json" in ran.flags:
        result = json.loads(ran.out)
        assert "".join(result["tokens"]) == given.strip()
        assert {("壊れ", "C,PRED"), ("かも知れない", "F,推量")} <= {
            (each["text"], each["label"]) for each in result["phrases"]
        }
    elif ran.files == ["tags.csv"]:
        rows = list(csv.DictReader(ran.written.splitlines()))
        assert all(row["tag"] in ("", row["predicted"]) for row in rows)
        gold = (label for _, label in rows_of(text_of("train.tsv")))
        filled = [x["predicted"] == y for x, y in zip(rows, gold, strict=True) if not x["tag"]]
        assert sum(filled) > 0.9 * len(filled) > 100
    elif ran.files == ["test.tsv"]:
        rows = rows_of(ran.out)
        assert [row[:2] for row in rows] == rows_of(given)
        assert sum(gold == ours for _, gold, ours in rows) > 0.8 * len(rows)
    else:
        assert [word for word, _ in rows_of(ran.out)] == given.split()
        for _, answer in rows_of(ran.out):
            label, confidence = answer.split("/")
            assert label in model.labels and 1 / len(model.labels) < float(confidence) <= 1


def evaluate(ran):
    if "model" in ran.flags:
        value = score(jstruct.load(ran.flags["model"]), ran.files[0])
    else:
        rows = [[row[-2:] for row in rows_of(x)] for x in text_of(ran.files[0]).split("\n\n") if x]
        value = jstruct.evaluate(*([[x[k] for x in each] for each in rows] for k in (0, 1))).f1
    assert 0.4 < value < 1 and f"{100 * value:.2f}" in ran.out
    if "plot" in ran.flags:
        assert Path(ran.flags["plot"]).read_bytes().startswith(b"\x89PNG")


def vote(ran):
    assert type(jstruct.load(ran.flags["model"])) is jstruct.Committee
    if "input" in ran.flags:
        heads(ran, ran.flags["input"])
    elif "gold" in ran.flags:
        assert 80 < float(re.match(r"accuracy ([\d.]+)%", ran.out)[1]) < 100
    else:
        assert f"committee of {len(ran.files)} " in ran.err


def inspect(ran):
    if ran.files == ["hmm.model"]:
        assert any({"minutes", "hours"} <= {*line.split()} for line in ran.out.splitlines())
    elif ran.files[0].endswith(".model"):
        assert all(label in ran.out for label in jstruct.load(ran.files[0]).labels)
    elif "json" in ran.flags:
        assert json.loads(ran.out)["counts"]["sentences"] == len(jstruct.read(ran.files[0]))
    else:
        sentences = jstruct.read(ran.files[0])
        assert f"{len(sentences)} sentences, {sum(map(len, sentences)):,} tokens" in ran.out


def suggest(ran):
    given = text_of(ran.files[0])
    if "json" in ran.flags:
        questions = list(map(json.loads, ran.out.splitlines()))
        texts = [(given[slice(*x["characters"])], x["text"]) for x in questions]
        assert len(texts) == 100 and all(a.replace(" ", "") == b.replace(" ", "") for a, b in texts)
        return
    questions = list(csv.DictReader(ran.written.splitlines()))
    assert {x["word"] for x in questions} == set(text_of(ran.flags["words"]).split())
    assert all(x["left"] + x["word"] + x["right"] in given and not x["answer"] for x in questions)


def label(ran):
    if "answers" in ran.flags:
        words = [word for x in jstruct.read_segmented(ran.flags["output"]) for word in x.words()]
        assert set(text_of("ja-words.txt").split()) <= set(words)
        return
    names = {tuple(row) for row in rows_of(text_of(ran.flags["gazetteer"]))}
    lines = list(map(json.loads, ran.written.splitlines()))
    assert " ".join(line["text"] for line in lines).split() == text_of(ran.files[0]).split()
    marked = [
        (" ".join(line["tokens"][start:stop]).lower(), kind)
        for line in lines
        for start, stop, kind in spans.spans(line["labels"])
    ]
    assert len(marked) > 100 and set(marked) <= names
    assert not any("O" in line["labels"] for line in lines)


def convert(ran):
    Path("converted").write_text(ran.out, "utf-8")
    output = ran.flags.get("output", "converted")
    if ran.flags.get("task") == "parse":
        ours, given = map(jstruct.read_trees, (output, *ran.files))
        assert [x.known_heads() for x in ours] == [x.known_heads() for x in given]
    else:
        assert labels_of(output) == labels_of(ran.files[0])


def aggregate(ran):
    assert jstruct.evaluate(labels_of("train.tsv"), labels_of(ran.flags["output"])).f1 > 0.6
    if "report" in ran.flags:
        report = list(csv.DictReader(text_of(ran.flags["report"]).splitlines()))
        by_recall = [next(iter(x.values())) for x in sorted(report, key=lambda x: x["recall"])]
        assert (by_recall[0], by_recall[-1]) == ("sleepy", "careful")


def audit(ran):
    if {"answers", "unknown"} & {*ran.flags}:
        assert mistakes(ran.flags["output"]) < 0.7 * mistakes(ran.files[0])
    else:
        first = list(csv.DictReader(ran.written.splitlines()))[:20]
        gold = text_of("train.tsv").splitlines()
        right = [gold[int(x["line"]) - 1].split()[1] == x["proposed"].split()[0] for x in first]
        assert sum(right) >= 14


def export(ran):
    ours, theirs = jstruct.load(ran.files[0]), jstruct.load(ran.flags["output"])
    tool = {"crfpp": "CRF++", "crfsuite": "CRFsuite"}[ran.flags["to"]]
    assert theirs.summary["trained_by"] == tool
    assert theirs.inspect(None)["features"] == ours.inspect(None)["features"]


BY_VERB = {"eval": evaluate} | {
    check.__name__: check
    for check in (
        *(demo, train, distill, annotate, predict, vote, inspect),
        *(suggest, label, convert, aggregate, audit, export),
    )
}
