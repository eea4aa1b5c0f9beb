"""What the models of annotators and rules find, and what the commands write."""

import csv
import itertools
import json

import numpy as np
import pytest

import jstruct
from jstruct import InputError
from jstruct.corpus import lists, spans
from tests.supervision.crowds import f1, table, worker


@pytest.fixture(scope="module")
def crowd(corpus):
    """Two careful workers among three who miss most spans."""
    words, gold = corpus
    answers = {f"good{k}": worker(gold, k, 0.1, 0.1, 0.1) for k in range(2)}
    answers |= {f"lazy{k}": worker(gold, 5 + k, 0.7, 0.1) for k in range(3)}
    return words, answers, gold


@pytest.fixture(scope="module")
def consensus(crowd):
    return jstruct.aggregate(*crowd[:2])


def test_each_method_beats_the_one_before(crowd, consensus):
    words, answers, gold = crowd
    methods = "vote", "dawid-skene", "chain"
    vote, by_token, chain = (f1(gold, jstruct.aggregate(words, answers, method=x)) for x in methods)
    assert vote + 0.15 < by_token < chain < f1(gold, consensus) > 0.96


def test_the_estimates_are_near_the_truth(crowd, consensus):
    _, answers, gold = crowd
    for each in consensus.annotators:
        seen = [pair for pair in zip(gold, answers[each.name], strict=True) if pair[1]]
        true = jstruct.evaluate(*map(list, zip(*seen, strict=True))).spans
        assert each.precision == pytest.approx(true.precision, abs=0.06)
        assert each.recall == pytest.approx(true.recall, abs=0.06)
        assert each.coverage == sum(len(x) for x, _ in seen) / sum(map(len, gold))
    assert consensus.annotators[-1].confusion[1] == "O"


def test_the_agreement_is_that_of_all_pairs(crowd, consensus):
    words, answers, _ = crowd
    found = {x: [set(spans.spans(y or [])) for y in rows] for x, rows in answers.items()}
    pairs = [
        (found[a][k], found[b][k])
        for a, b in itertools.permutations(answers, 2)
        for k in range(len(words))
        if answers[a][k] and answers[b][k]
    ]
    assert consensus.agreement.f1 == pytest.approx(
        sum(len(a & b) for a, b in pairs) / sum(len(a) for a, _ in pairs)
    )
    units = [
        x
        for rows in zip(*answers.values(), strict=True)
        for x in zip(*filter(None, rows), strict=True)
    ]
    observed = sum(
        sum(a != b for a, b in itertools.permutations(x, 2)) / (len(x) - 1) for x in units
    )
    values = np.array(list(itertools.chain(*units)))
    expected = sum((values != x).sum() * (values == x).sum() for x in set(values)) / (
        len(values) - 1
    )
    assert consensus.agreement.alpha == pytest.approx(1 - observed / expected)
    disputed = sum(len(set(x)) > 1 for x in units)
    assert consensus.annotators[-1].conflicts == pytest.approx(disputed / len(units))


def test_partial_labels_hold_the_best_and_are_right_more_often(crowd, consensus):
    rows = zip(
        consensus.partial(0.99), consensus.labels, consensus.confidences, crowd[2], strict=True
    )
    tokens = [x for partial, *others in rows for x in zip(partial.labels, *others, strict=True)]
    assert all(
        (len(own) == 1) == (p >= 0.99) and best in (own or [best]) for own, best, p, _ in tokens
    )
    misses = [
        sum(x not in (own or [x]) for own, *_, x in tokens),
        sum(x != y for _, x, _, y in tokens),
    ]
    assert misses[0] < misses[1] / 2


@pytest.mark.filterwarnings("ignore:.*1 of 45 gold sentences")
def test_gold_labels_are_kept_and_show_who_is_right(corpus):
    """Two workers share one habit, so agreement alone takes them for right."""
    words, gold = corpus
    swapped = [[x.replace("UNIT", "FOOD") for x in row] for row in gold]
    answers = {"a": swapped, "b": swapped, "c": gold}
    anchors = lists.sentences([*words[::6], ["new"]], [*gold[::6], ["O"]])
    alone, anchored = (
        jstruct.aggregate(words, answers, gold=x, method="chain") for x in (None, anchors)
    )
    assert f1(gold, alone) + 0.01 < f1(gold, anchored) > 0.99
    assert len(anchored.sentences) == len(words) < len(anchored.for_training())


def test_plain_tags_candidates_and_tokens_that_no_one_saw():
    answers = [[["DT", {"NN", "VB"}, None]], [["DT", "VB", None]], [["JJ", {"JJ", "VB"}, None]]]
    for method in ("vote", "dawid-skene", "chain"):
        found = jstruct.aggregate([["the", "run", "ends"]], answers, method=method)
        assert found.labels == [["DT", "VB", None]]
    assert found.agreement.f1 is None and found.annotators[0].precision > 0.8


def test_all_schemes_meet_in_iob2():
    answers = [
        ["B-X", "I-X", "B-X", "O", "B-Y"],
        ["I-X", "I-X", "B-X", "O", "I-Y"],
        ["B-X", "L-X", "U-X", "O", "U-Y"],
    ]
    with pytest.warns(jstruct.JstructWarning, match="IOB2"):
        found = jstruct.aggregate([list("abcde")], [[x] for x in answers], method="vote")
    assert found.labels == answers[:1] and found.agreement == (1, 1)


def test_copies_of_a_bad_rule_share_one_vote(corpus):
    words, gold = corpus
    answers = {f"good{k}": worker(gold, k, 0.2, 0.03) for k in range(2)}
    answers |= dict.fromkeys("abcde", worker(gold, 9, 0.2, 0.5))
    vote, chain = (
        jstruct.aggregate(words, answers, annotators="rules", method=x) for x in ("vote", "chain")
    )
    assert f1(gold, vote) < 0.7 and f1(gold, chain) > 0.93
    assert chain.annotators[0].precision > 0.9 > 0.6 > chain.annotators[-1].precision


def test_rules_that_never_meet_are_all_believed(corpus):
    words, gold = corpus
    types = {label[2:] for row in gold for label in row} - {""}
    answers = {x: [[y if y[2:] == x else "O" for y in row] for row in gold] for x in sorted(types)}
    assert (
        f1(
            gold,
            jstruct.aggregate(words, answers | {"idle": [None] * len(words)}, annotators="rules"),
        )
        == 1
    )


def test_gold_labels_expose_a_rule_that_nothing_contradicts(corpus):
    words, gold = corpus
    junk = [["B-FOOD" if x == "O" else "O" for x in row] for row in gold]
    options = {
        "annotators": "rules",
        "method": "chain",
        "gold": lists.sentences(words[::3], gold[::3]),
    }
    found = jstruct.aggregate(words, {"right": gold, "junk": junk}, **options)
    assert f1(gold, found) > 0.99 and found.annotators[1].precision < 0.3


def test_the_command_writes_the_consensus_and_its_report(crowd, consensus, cli, write, tmp_path):
    words, answers, _ = crowd
    names = ["=A1", "$\\x$", *list(answers)[2:]]
    path = write(table(words, dict(zip(names, answers.values(), strict=True))))
    report, plot = tmp_path / "report.csv", tmp_path / "plot.png"
    out, err = cli(
        "aggregate", path, "--annotators=crowd", "--confidence", "--report", report, "--plot", plot
    )
    rows = [
        line.replace("/0.", "\t0.").replace("/1.", "\t1.").split("\t")
        for line in out.splitlines()
        if line
    ]
    assert [row[0] for row in rows] == list(itertools.chain(*words))
    assert [row[1] for row in rows] == list(itertools.chain(*consensus.labels))
    assert [float(x[2]) for x in rows] == pytest.approx(
        list(itertools.chain(*consensus.confidences)), abs=1e-4
    )
    listed = list(csv.DictReader(report.read_text().splitlines()))
    assert [row["name"] for row in listed] == ["'=A1", *names[1:]]
    assert float(listed[2]["recall"]) == pytest.approx(consensus.annotators[2].recall, abs=1e-3)
    assert "lazy0" in err and "Krippendorff" in err and plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_training_beats_training_on_the_vote(crowd, recipes, cli, write, tmp_path):
    path, model = write(table(*crowd[:2], header=False)), tmp_path / "model"
    out, _ = cli(
        "train",
        path,
        "--annotators=crowd",
        "--model",
        model,
        "--json",
        "--l2=0.2",
        "--dev",
        recipes[1],
    )
    assert [x["name"] for x in json.loads(out)["annotators"]] == [
        f"column {k}" for k in range(1, 6)
    ]
    tagger = jstruct.load(model)
    by_vote = jstruct.Tagger.train(jstruct.aggregate(path, method="vote").sentences)
    assert tagger.evaluate(recipes[1]).f1 > by_vote.evaluate(recipes[1]).f1 + 0.1
    assert tagger.settings["l2"] == 0.2


@pytest.mark.slow
def test_training_with_an_encoder_and_folds(crowd, recipes, tiny_encoder, cli, write, tmp_path):
    flags = "--annotators=crowd", "--encoder", tiny_encoder, "--folds=2", "--l2=0.1,1"
    cli("train", write(table(*crowd[:2])), *flags, "--model", tmp_path / "model")
    tagger = jstruct.load(tmp_path / "model")
    assert "encoder" in tagger.settings and tagger.evaluate(recipes[1]).f1 > 0.7


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"answers": [[["O"]]]}, "no two different labels"),
        ({"answers": [[["B-X"]]]}, "only one annotator"),
        ({"answers": {"a": [["O"]], "b": []}}, "b has 0 lists"),
        ({"answers": {"a": [["O", "O"]]}}, "a: sentence 0 has 1 tokens but 2 labels"),
        ({"annotators": "crows"}, "did you mean crowd"),
        ({"annotators": "crowd", "rules": []}, "give --annotators=rules"),
        ({"rules": [lambda _: []]}, "no rule marks anything"),
        ({"annotators": "rules", "method": "dawid-skene"}, "silence"),
        ({"l3": 1}, "unknown setting"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        jstruct.aggregate([["word"]], **keywords)


def test_flags_that_do_not_go_together(cli, write):
    path = write("a B-X O\n")
    assert "is also an input" in cli("aggregate", path, "--report", path, status=1).err
    assert (
        "columns or in .jsonl"
        in cli("aggregate", path, "--confidence", "--output=x.csv", status=2).err
    )
    assert (
        "for --task=tag" in cli("train", path, "--task=parse", "--annotators=crowd", status=2).err
    )
    with pytest.raises(InputError, match=r"jstruct\.aggregate"):
        jstruct.Tagger.train(path, annotators="crowd")


@pytest.mark.filterwarnings("ignore:.*a span seems to go on")
def test_the_real_crowd(corpora):
    """On the part that the settings were chosen on."""
    folder = corpora / "crowd-ner-full"
    gold = [[x for [x] in each.labels] for each in jstruct.read(folder / "val-ground_truth.txt.gz")]
    assert f1(gold, jstruct.aggregate(folder / "val-answers.txt.gz")) > 0.78


def test_one_against_one_stays_open():
    first = ["B-PER", "O", "O", "B-LOC", "O"]
    found = jstruct.aggregate([list("abcde")], [[first], [[*first[:3], "O", "O"]]])
    assert set(found.partial(0.9)[0].labels[3]) >= {"B-LOC", "O"}
