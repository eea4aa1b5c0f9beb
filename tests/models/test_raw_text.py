"""HMMs and clusters of raw text, and the taggers that read them."""

import itertools
import json
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import HMM, Clusters, InputError, Segmenter, Tagger, hmm
from jstruct.config.settings import HMMSettings
from jstruct.corpus import lists, raw_text
from jstruct.corpus.raw_text import Spool
from jstruct.decoding import chains as chain_decoding
from jstruct.features.alphabet import Alphabet
from jstruct.models.hidden_markov import task as hmm_task
from jstruct.training.raw_corpus import RawCorpus

CLASSES = ["the", "a", "my"], ["dog", "cat", "bird", "cow"], ["runs", "sleeps", "eats"]
PHRASES = [list(words) for words in itertools.product(*CLASSES)]
TEXT = [" ".join(words) for words in PHRASES]
# No word that is tested is ever labelled.
LABELLED = [["the", "dog", "runs"]] * 2, [["D", "N", "V"]] * 2
UNSEEN = ["my", "cow", "eats"]


@pytest.fixture(scope="module")
def clusters():
    return Clusters.train(TEXT, states=3)


@pytest.fixture(scope="module")
def states(clusters):
    return HMM.train(TEXT, init=clusters, max_iterations=5)


def separates_the_classes(model):
    found = {tuple(row) for row in model.predict(TEXT)}
    return len(found) == 1 and len(set(*found)) == 3


@pytest.mark.parametrize("algorithm", ["em", "sampled", "stepwise"])
def test_each_algorithm_finds_the_classes_with_restarts(algorithm):
    seen = []
    options = {"states": 3, "restarts": 6, "max_iterations": 40, "progress": seen.append}
    model = HMM.train(iter(TEXT * 3), algorithm=algorithm, **options)
    assert separates_the_classes(model)
    assert model.evaluate(TEXT)["perplexity"] == pytest.approx(len(TEXT) ** (1 / 3), rel=0.02)
    assert seen[-1].objective == model.summary["objective"] > seen[0].objective


def test_the_model_computes_what_the_functions_do(states):
    sentences = [["runs", "The", "zebra"], [], ["cat"]]
    symbols = [states.alphabet.encode([each])[0] for each in sentences if each]
    for found, row in zip(states.predict_marginals(sentences)[::2], symbols, strict=True):
        assert_allclose(found, hmm.marginals(states.parameters, row), atol=1e-5)
    total = sum(hmm.log_likelihood(states.parameters, row) for row in symbols)
    assert states.evaluate(sentences)["log_likelihood"] == pytest.approx(float(total), rel=1e-5)


def test_a_supervised_hmm_tags_and_goes_on_with_raw_text():
    model = HMM.supervised(*LABELLED, raw=TEXT)
    assert model.predict([UNSEEN]) == [["D", "N", "V"]]
    better = HMM.train(TEXT, init=model, max_iterations=5)
    assert better.states == model.states
    assert better.evaluate(TEXT)["perplexity"] < model.evaluate(TEXT)["perplexity"]


def test_a_supervised_hmm_counts_each_sentence_by_its_weight():
    a, b = lists.sentences([["the", "dog"], ["dog", "runs"]], [["D", "N"], ["N", "V"]])
    weighted = HMM.supervised([replace(a, weight=3), b], raw=TEXT).parameters
    for found, repeated in zip(
        weighted, HMM.supervised([a, a, a, b], raw=TEXT).parameters, strict=True
    ):
        assert_allclose(found, repeated, atol=1e-6)
    # The discount of 0.5 leaves 0.5 and 0.1, and gives the rest to V.
    light = HMM.supervised([a, replace(b, weight=0.2)], raw=TEXT).parameters
    assert_allclose(np.exp(light.initial), np.array([0.5, 0.1, 0.6]) / 1.2, atol=1e-6)


def test_rare_words_fall_back_to_ever_coarser_classes():
    rare = [f"{a}{b}ing" for a in "abcde" for b in "fghij"] + [
        f"X{a}{b}" for a in "abcde" for b in "fghij"
    ]
    options = {"unit": "words", "size": 9, "min_count": 2, "normalise": True}
    alphabet = Alphabet.of(["The", "the", *rare], [1] * 52, classes=True, **options)
    symbols, _ = alphabet.encode([["THE", "walking", "Paris", "1984"]])
    assert [alphabet.names()[i] for i in symbols] == ["the", "<x -ing>", "<Xx>", "<unknown>"]
    assert len(Alphabet.of(["The", "the", *rare], [1] * 52, classes=False, **options)) == 2


def test_characters_are_split_by_whether_the_type_changes_after_them():
    options = {"size": 9, "min_count": 1, "normalise": True, "classes": False}
    alphabet = Alphabet.of("東京にい", [1] * 4, unit="characters", **options)
    symbols, _ = alphabet.encode(["東京にい", "", "い東"])
    assert [alphabet.names()[i] for i in symbols] == ["東", "京|", "に", "い|", "い|", "東|"]


def test_a_spool_gives_each_sentence_once_in_any_order(monkeypatch):
    monkeypatch.setattr(raw_text, "_FLUSH", 10)
    spool = Spool(iter([*PHRASES, [], ["long"] * 40]))
    found = []
    for codes, lengths in spool.windows(20, np.random.default_rng(0), pieces=4):
        found += [[spool.tokens[i] for i in row] for row in np.split(codes, lengths.cumsum()[:-1])]
    assert found[:-1] != PHRASES and sorted(found) == sorted([*PHRASES, ["long"] * 40])
    assert spool.counts[spool.tokens.index("the")] == 12


@pytest.mark.parametrize(
    "content",
    [
        "10\tDog\t5\n10\tcat\t9\n0\truns\t2\n",
        "10 Dog\r\n10 cat\r\n\r\n0 runs",
        "Dog\t10\ncat\t10\nruns\t0\n",
        "Dog 10\ncat 10\nruns 0\n",
    ],
)
def test_other_tools_clusters_are_read(write, content):
    assert Clusters.read(write(content)).predict(["Dog cat runs dog"]) == [["10", "10", "0", "?"]]


def test_clusters_in_lower_case_match_any_case(write):
    assert Clusters.read(write("r2d2 7\n")).predict(["R2D2 r3d3"]) == [["7", "?"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("0 a\n1 b\nc\n", ":3: a line of clusters"),
        ("a 1\na 2\n", ":2: 'a' is already"),
    ],
)
def test_a_bad_line_of_clusters_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        Clusters.read(write(content))


@pytest.mark.parametrize("algorithm", ["lbfgs", "sgd", "perceptron", "pa"])
def test_posteriors_alone_tag_unseen_words_under_each_trainer(states, algorithm):
    tagger = Tagger.train(*LABELLED, hmm=states, template="U:%posterior[0,0]", algorithm=algorithm)
    assert tagger.summary["weights"] == 9
    assert tagger.tag(UNSEEN) == ["D", "N", "V"]


def test_the_objective_of_real_valued_features_is_that_of_a_logistic_regression():
    blurred = HMM.train(TEXT, states=4, max_iterations=1)
    template = "U0:%posterior[0,0]\nU1:%posterior[-1,0]"
    tagger = Tagger.train(
        PHRASES, [["D", "N", "V"]] * len(TEXT), hmm=blurred, template=template, tolerance=0
    )
    posteriors = np.array(blurred.predict_marginals(TEXT), float)
    before = np.pad(posteriors, ((0, 0), (1, 0), (0, 0)))[:, :-1]
    values, gold = (
        np.concatenate([posteriors, before], 2).reshape(-1, 8),
        np.tile(np.eye(3), (len(TEXT), 1)),
    )
    weights = tagger.model.unary.rows([f"U{i}:{k}" for i in range(2) for k in range(4)])
    probabilities = np.exp(values @ weights)
    probabilities /= probabilities.sum(1, keepdims=True)
    assert_allclose(values.T @ (probabilities - gold) + 0.2 * weights, 0, atol=0.02)
    assert_allclose(
        np.concatenate([x.marginals for x in tagger.predict_marginals(PHRASES)]),
        probabilities,
        atol=1e-5,
    )


@pytest.mark.parametrize("source", ["hmm", "clusters", "raw"])
def test_one_file_holds_all_and_training_goes_on_from_it(source, states, clusters, tmp_path):
    options = {
        "hmm": {"hmm": states},
        "clusters": {"clusters": clusters},
        "raw": {"raw": TEXT, "states": 3},
    }
    Tagger.train(*LABELLED, template="U:%x[0,0]", **options[source]).save(tmp_path / "model")
    tagger = pickle.loads(pickle.dumps(jstruct.load(tmp_path / "model")))
    assert tagger.predict([UNSEEN, []]) == [["D", "N", "V"], []]
    continued = Tagger.train(*LABELLED, init=tagger, algorithm="perceptron")
    assert continued.model.template.text == tagger.model.template.text
    assert continued.tag(UNSEEN) == ["D", "N", "V"]


def test_a_segmenter_reads_the_states_on_both_sides_of_each_gap(japanese, states):
    texts = list(map("".join, japanese))
    model = HMM.train(texts, unit="characters", states=6, max_iterations=3)
    segmenter = Segmenter.train(japanese, hmm=model, algorithm="perceptron")
    assert segmenter.predict([texts[0], "猫", ""]) == [japanese[0], ["猫"], []]
    chain = segmenter.tagger.model
    derived = chain.sources.derive(segmenter.encode(["猫が走る", "駅で"])[1], chain.template)
    first, second = model.predict(["猫が走る", "駅で"])
    sides = [[model.states[i] for i in derived["state", column].codes] for column in (0, 1)]
    assert sides == [first[:-1] + second[:-1], first[1:] + second[1:]]
    with pytest.raises(InputError, match="--unit=characters"):
        Segmenter.train(japanese, hmm=states)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": "U:%state[0,0]"}, "add --hmm"),
        ({"template": "U:%cluster[0,0]"}, "add --clusters"),
        ({"template": "B:%posterior[0,0]"}, "stands alone in a U line"),
        ({"states": 5}, "--raw"),
        ({"raw": [""]}, "the text is empty"),
    ],
)
def test_mistaken_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        Tagger.train(*LABELLED, **options)


def test_the_commands(cli, write, tmp_path):
    raw, new = write("\n".join(TEXT), "raw.txt"), write("my cow eats\n\n", "new.txt")
    brown, model, tagger = (tmp_path / name for name in ("brown", "hmm", "tagger"))
    cli("train", raw, "--task=clusters", "--states=3", f"--model={brown}")
    assert "dog cat bird cow" in cli("inspect", brown).out
    output = cli("train", raw, "--task", "hmm", f"--init={brown}", f"--model={model}", "--json").out
    assert {"objective", "iterations", "weights"} <= json.loads(output).keys()
    assert any(
        {"dog", "cow"} <= set(line.split())
        for line in cli("inspect", model, "--top=4").out.split("\n")
    )
    assert (
        cli("predict", new, f"--model={model}").out == cli("predict", new, f"--model={brown}").out
    )
    sure = cli("predict", new, f"--model={model}", "--confidence").out.split()
    assert [float(piece.split("/")[2]) for piece in sure] == pytest.approx([1] * 3, abs=0.01)
    assert json.loads(cli("eval", raw, f"--model={model}", "--json").out)["tokens"] == 108

    labelled = write("the D\ndog N\nruns V\n\n" * 4)
    for more in (
        [f"--hmm={model}", f"--clusters={brown}"],
        [f"--raw={raw}", "--states=3", "--folds=2"],
    ):
        cli("train", labelled, f"--model={tagger}", "--algorithm=perceptron", *more)
        assert (
            cli("predict", new, f"--model={tagger}", "--format=words").out
            == "my/D cow/N eats/V\n\n"
        )
    assert "is for --task=hmm" in cli("train", raw, "--model=m", "--restarts=2", status=2).err
    assert "no meaning" in cli("predict", new, f"--model={model}", "--nbest=2", status=2).err
    assert (
        "also an input"
        in cli("train", labelled, f"--hmm={model}", f"--model={model}", status=1).err
    )


def test_an_hmm_is_freed_with_the_text_that_it_decoded(states, monkeypatch):
    model, decoded = replace(states), []
    best_labels = chain_decoding.best_labels
    monkeypatch.setattr(
        chain_decoding, "best_labels", lambda x: decoded.append(1) or best_labels(x)
    )
    monkeypatch.setattr("jstruct.models.hidden_markov.model._KEPT_TOKENS", 7)
    fresh = pickle.dumps(model)
    found = [model.predict(TEXT[i : i + 1]) for i in (0, 1, 0, 2, 0)]
    assert found[0] == found[2] == found[4]
    assert len(decoded) == 4  # The first text is remembered until a third leaves no room for it.
    assert pickle.dumps(model) == fresh
    reference = weakref.ref(model)
    del model
    assert reference() is None


def test_a_start_from_clusters_counts_no_step_between_sentences(clusters):
    settings = HMMSettings(states=3, smoothing=0)
    corpus = RawCorpus.of(Spool(PHRASES))
    start = hmm_task._Run(corpus, clusters.alphabet, settings, None).start(clusters)
    counts = np.ones((4, 3))  # The last row is the start of a sentence.
    for row in clusters.predict(TEXT):
        for pair in itertools.pairwise([3, *map(clusters.states.index, row)]):
            counts[pair] += 1
    expected = counts / counts.sum(1, keepdims=True)
    assert_allclose(np.exp(start.transition[0]), expected[:3], rtol=1e-5)
    assert_allclose(np.exp(start.initial[0]), expected[3], rtol=1e-5)
