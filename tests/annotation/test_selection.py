"""Choosing questions, retraining between them, and judging the model without a dev set."""

import json
import statistics
from dataclasses import replace

import jax
import numpy as np
import pytest

import jstruct
from jstruct.annotation import answers, quality, selection
from jstruct.annotation.edits import Edit
from jstruct.annotation.learner import Learner
from jstruct.annotation.pools import Marked, Place, Pool, Reading
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.corpus import lists
from tests.annotation import stories

pytestmark = pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")


@pytest.fixture(scope="module")
def labelled():
    text = jstruct.tokenise(stories.PROSE)
    return ColdPool.start(lists.sentences(text, [stories.labels(x.tokens) for x in text]), [])


def first(pool, count):
    return {k: pool.given[k] for k in range(count)}


def suggested(cli, *arguments):
    return list(map(json.loads, cli("suggest", *arguments, "--json").out.splitlines()))


def test_suggestions_are_varied_and_begin_with_small_margins(cli, recipes, tagger, model, write):
    rows = [list(x.tokens) for x in jstruct.read(recipes[1])]
    path = write("\n".join(map(" ".join, rows)))
    found = suggested(cli, path, "--format=words", "--model", model, "--budget=40")
    margins = {
        (k, t): np.diff(np.sort(row)[-2:]).item()
        for k, each in enumerate(tagger.predict_marginals(rows))
        for t, row in enumerate(each.marginals)
        if not selection.is_held_back(k)
    }
    tokens = [[(x["sentence"], t) for t in range(x["start"], x["stop"])] for x in found]
    least = [min(margins[token] for token in own) for own in tokens[:4]]
    assert max(least) < np.quantile(list(margins.values()), 0.1)
    assert len(set().union(*tokens)) == sum(map(len, tokens))
    assert all(x["text"] == " ".join(rows[x["sentence"]][x["start"] : x["stop"]]) for x in found)
    doubtful = [x["text"].lower() for x in found if not x["random"]]
    assert 20 < len(doubtful) == len(set(doubtful)) < len(found) == 40


def test_of_two_words_in_equal_doubt_the_commoner_is_asked_about_first():
    pool = ColdPool.start(lists.sentences([["rare", "usual"], ["Usual", "sure"]]), ["A"])
    readings = {0: Reading((), np.array([0.9, 0.9])), 1: Reading((), np.array([0.8, 0.0]))}
    found = selection.questions(pool, readings, {}, np.random.default_rng(0))
    assert [x.word for x in found] == ["usual", "rare", "sure"]


@pytest.mark.parametrize("flags", [(), ("--ranking=entropy",)])
def test_suggestions_obey_the_labels_in_the_file(cli, write, model, flags):
    path = write("2\tB-AMOUNT\nodd\t?\nquinces\tI-PREP\n\n3\tB-AMOUNT\neggs\tB-FOOD\n")
    found = suggested(cli, path, "--model", model, *flags)
    assert found and all(x["sentence"] == 0 and x["start"] <= 1 < x["stop"] for x in found)
    if not flags:
        assert [(x["stop"], x["guess"]) for x in found] == [(3, "PREP")]


def test_suggestions_for_a_segmenter_skip_its_known_words(cli, write, segmenter_file):
    found = suggested(cli, write("猫|が|大 福\n"), "--format=partial", "--model", segmenter_file)
    assert found and min(x["start"] for x in found) == 2


def test_the_estimate_of_f1_is_nearly_unbiased_and_its_interval_holds():
    rng, readings, gold = np.random.default_rng(0), {}, {}
    for k in range(9, 4000, 10):  # Of 400 spans each, 300 agree; 50 guesses are too long.
        gold[k] = [Marked(2, 4, ("A",))]
        wrong = Marked(2, 5, ("A",)) if k % 80 == 9 else Marked(7, 8, ("A",))
        readings[k] = Reading((wrong,) if k % 40 == 9 else tuple(gold[k]), np.zeros(12))
    estimates = []
    for _ in range(60):
        drawn = selection._at_random(readings, rng)
        outcomes = [
            quality.outcome(x, gold[k]) for _, (k, _, x) in zip(range(160), drawn, strict=False)
        ]
        estimates.append(quality.estimate(outcomes))
    assert statistics.fmean(x.f1 for x in estimates) == pytest.approx(0.75, abs=0.03)
    assert sum(x.low <= 0.75 <= x.high for x in estimates) >= 48
    assert quality.estimate(outcomes[:3]) is None


def test_a_model_has_settled_when_many_answers_change_few_spans():
    def spans(changed):
        return {k: {Marked(0, 1 + (k < changed))} for k in range(100)}

    stability, settled = quality.Stability(), []
    for count, changed in ((50, 0), (100, 0), (200, 30), (210, 30), (320, 31)):
        stability.see(count, spans(changed))
        settled.append(stability.has_settled)
    assert settled == [False] * 4 + [True]
    assert stability.agreement == pytest.approx(0.99)


def test_retraining_reaches_the_same_optimum_sooner_and_compiles_nothing(labelled):
    compiled = []
    earlier = labelled.retrained(first(labelled, 40))

    def listen(event, seconds, **_):
        compiled.extend([event] if "compile" in event and "trace" not in event else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        warm = labelled.retrained(first(labelled, 50), earlier)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    plain = jstruct.Tagger.train(labelled.corpus(first(labelled, 50)))
    assert compiled == []
    assert warm.summary["objective"] == pytest.approx(plain.summary["objective"], rel=2e-3)
    assert warm.summary["iterations"] < plain.summary["iterations"]


def test_a_warm_start_keeps_the_first_model_as_its_anchor(tagger):
    pool = Pool.of(tagger, lists.sentences([["2", "odd", "quinces"]]))
    right, wrong = ({0: ((), (label,), ())} for label in ("B-PREP", "B-UNIT"))
    direct, warm = pool.retrained(right), pool.retrained(right, pool.retrained(wrong))
    assert warm.summary["objective"] == pytest.approx(direct.summary["objective"], rel=2e-3)


def test_only_encoded_text_is_asked_about(labelled, tiny_encoder):
    encoder = jstruct.encoders.Encoder.load(tiny_encoder)
    learner = Learner(replace(labelled, given={}, settings={"encoder": encoder}))
    learner.retrain(first(labelled, 8), 8)
    early = {x.place.sentence for x in learner.questions({}, 10**4)}
    assert 0 < learner.encoded < 1
    while learner.encoded < 1:
        learner.encode_more()
    assert len(early) < len({x.place.sentence for x in learner.questions({}, 10**4)})


def test_a_gazetteer_gives_guesses_and_teaches_but_is_not_in_the_corpus(labelled):
    names = jstruct.Gazetteer({"Tindra": "COMPANY"})
    pool = ColdPool.start(labelled.sentences, labelled.types, names)
    number = selection.first_sentences(pool, np.random.default_rng(0))[0]
    [(start, stop, types)] = selection.whole(pool, number).spans
    assert (pool.text(number, start, stop), types) == ("Tindra", ("COMPANY",))
    known = {k: x for k, x in labelled.given.items() if "We" in pool.units[k]}
    assert [
        x.label
        for x in pool.retrained(known).entities(pool.sentences[number].text)
        if x.text == "Tindra"
    ] == ["COMPANY"]
    assert "COMPANY" not in {x[0][2:] for each in pool.corpus(known) for x in each.labels}


def test_a_type_that_is_added_late_does_not_take_over(labelled):
    pool = replace(labelled, given={}).with_types(["CITY"])
    said = []
    for k in range(12):
        spans = tuple(labelled.known_spans(k, labelled.given[k]))
        outside = tuple(t for t, label in enumerate(labelled.given[k]) if label == ("O",))
        said.append(Edit(Place(k, 0, 1), spans, outside, labelled.types))
    k = next(k for k in range(12, 99) if "Oslo" in pool.units[k])
    t = pool.units[k].index("Oslo")
    said.append(Edit(Place(k, t, t + 1), (Marked(t, t + 1, ("CITY",)),), (), pool.types))
    annotation = answers.resolve(pool, said).annotation
    found = pool.retrained(annotation).entities("We met Kari at noon, and it rained.")
    assert [x[2:4] for x in found] == [("Kari", "PERSON")]
    assert selection.knows_too_little(pool, annotation)
    with pytest.warns(jstruct.JstructWarning, match="no token is certainly O"):
        jstruct.Tagger.train(pool.corpus(annotation), max_iterations=1)


def test_a_model_that_is_not_retrained_has_not_settled(labelled):
    sentences = list(labelled.sentences) * 5
    learner = Learner(Pool.of(labelled.retrained(first(labelled, 12)), sentences))
    for skipped in (100, 200):
        learner.questions({}, 1, {Place(k, 0, 1) for k in range(skipped)})
    assert not learner.stability.has_settled
