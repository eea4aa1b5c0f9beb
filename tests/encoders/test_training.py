"""Every kind of model on an encoder's vectors, frozen and fine-tuned."""

import json
import os
import pickle
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import jstruct
from jstruct import InputError, Parser, PhraseTagger, Segmenter, Tagger
from jstruct.corpus import phrases
from jstruct.encoders import Encoder
from jstruct.models import fitting
from jstruct.scorers.pretrained import units
from jstruct.scorers.pretrained.tuning import TunedScorer
from jstruct.training import shards
from jstruct.training.pretrained.subword_blocks import CorpusSubwords
from tests.encoders import tiny
from tests.models.test_behaviours import (
    CASES,
    LINEAR,
    SENTENCES,
    SUPERVISED,
    WORDS,
    Case,
    assert_alike,
    each,
    interrupt,  # noqa: F401
    said,
)

OTHERS = ("segmenter", "phrase tagger", "span tagger", "parser", "network", "biaffine")
SORTS = {"noun": ["dogs", "cats", "owls"], "verb": ["bark", "hunt", "nap"], "size": ["big", "tiny"]}
TUNING = {"finetune": True, "finetune_epochs": 4, "finetune_rate": 1e-3}


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    """Words of one sort lie close together."""
    rng, pairs = np.random.default_rng(0), zip(np.eye(3), SORTS.values(), strict=True)
    table = {word: centre + rng.normal(0, 0.05, 3) for centre, words in pairs for word in words}
    return tiny.write_vectors(tmp_path_factory.mktemp("vectors") / "words.vec", table)


def training_loss(model, case):
    """-log p(annotation), from the model's own n-best lists."""
    if model.kind == "parser":
        data, gold = case.data, [tree.known_heads() for tree in case.data]
    elif model.kind == "segmenter":
        data, gold = [text.text for text in case.data], WORDS
    else:
        data, gold = case.data, [[label for [label] in each.labels] for each in case.data]
    plain = phrases.token_labels if model.kind == "phrase tagger" else list
    lists = zip(model.predict_nbest(data, 2000), gold, strict=True)
    return -sum(np.log(sum(p for x, p in paths if plain(x) == right)) for paths, right in lists)


def test_the_weights_are_those_of_a_logistic_regression_on_standardised_vectors(vectors):
    words = [word for sort in SORTS.values() for word in sort]
    labels = np.array([0, 0, 1, 1, 1, 2, 2, 0])
    settings = {"template": "U:bias\n", "weights": "all", "l2": 1, "tolerance": 0}
    tagger = Tagger.train([words], [list(map(str, labels))], encoder=vectors, **settings)

    raw = np.loadtxt(vectors, usecols=(1, 2, 3)).astype(np.float16).astype(float)
    variance = (len(raw) * raw.var(0) + 10 * np.median(raw.var(0))) / (len(raw) + 10)
    inputs = np.c_[(raw - raw.mean(0)) * units.LENGTH / np.sqrt(3 * variance), np.ones(len(raw))]

    def logs(weights):
        return scipy.special.log_softmax(inputs @ weights.reshape(4, 3), axis=1)

    best = scipy.optimize.minimize(lambda w: w @ w - logs(w)[range(8), labels].sum(), np.zeros(12))
    assert tagger.summary["objective"] == pytest.approx(best.fun, rel=1e-3)
    assert tagger.predict_marginals([words])[0].marginals == pytest.approx(
        np.exp(logs(best.x)), abs=3e-3
    )


@pytest.mark.parametrize(
    "algorithm",
    [
        "lbfgs",
        "pa",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("sgd", "adam", "perceptron", "arow")),
    ],
)
@each(["tagger", "phrase tagger", "parser"], slow=OTHERS)
def test_every_trainer_learns_what_only_the_vectors_tell(name, algorithm, vectors):
    """The order of the words varies, and the last sentences have none that training saw."""
    orders = [["dogs", "bark"], ["hunt", "cats"], ["cats", "bark"], ["hunt", "dogs"]] * 4
    new, options = [["owls", "nap"], ["nap", "owls"]], {"encoder": vectors, "algorithm": algorithm}
    if name == "parser":
        heads = [[2, 0], [0, 1]] * 8
        parser = Parser.train(orders, heads, template="U:%head[0,0]\n", **options)
        assert parser.predict(new) == heads[:2]
        return
    labels, options = [["B-N", "O"], ["O", "B-N"]] * 8, options | {"template": "U:bias\n"}
    if name == "tagger":
        model = Tagger.train(orders, labels, **options)
    else:
        everything = [(word, "N") for sort in SORTS.values() for word in sort]
        model = PhraseTagger.train(orders, labels, dictionary=everything, **options)
    assert list(map(model.tag, new)) == labels[:2]


BUNSETSU = jstruct.read_trees(Path(__file__).parents[1] / "released/version-1/trees.cabocha")
# Without a lexicon or learnt phrases, which training hides in part.
SCORED = {
    "tagger": CASES["tagger"],
    "maxent": Case(Tagger, SENTENCES, {"template": "U0:%x[0,0]\nB\n", "maxent": True}),
    "segmenter": replace(CASES["segmenter"], settings={"template": "U0:%x[0,0]/%x[0,1]\nB\n"}),
    "phrase tagger": replace(CASES["phrase tagger"], data=SENTENCES * 2),
    "parser": CASES["parser"],
    "bunsetsu": Case(Parser, BUNSETSU, {"template": "U:%head[0,0]\n", "chunker": False}),
}


@each(SCORED, slow=SCORED.keys() - {"tagger"})
def test_prediction_scores_as_training_did(name, tiny_encoder):
    case = SCORED[name]
    model = case.train(encoder=tiny_encoder, l2=0, max_iterations=2)
    assert model.summary["objective"] > 0.1
    assert training_loss(model, case) == pytest.approx(model.summary["objective"], rel=5e-3)


@each(SUPERVISED, slow=OTHERS)
def test_a_model_is_saved_and_continued_with_its_encoder(name, tiny_encoder):
    case, first, again = CASES[name], [], []
    model = case.train(encoder=tiny_encoder, progress=first.append)
    assert said(pickle.loads(pickle.dumps(model))) == said(model)
    continued = case.kind.train(case.data, init=model, progress=again.append)
    assert continued.settings["encoder_checksum"] == model.settings["encoder_checksum"]
    assert again[0].objective < 0.5 * first[0].objective


@each(LINEAR, slow=LINEAR)
def test_shards_and_folds_give_the_model_of_their_corpus(name, tiny_encoder, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 8)
    case, models, settings = CASES[name], [], {"encoder": tiny_encoder, "tolerance": 0, "l2": 1}
    monkeypatch.setattr(units, "_PRIOR_UNITS", 1e-6)  # So a corpus has the scaling of its double.
    whole = case.train(**settings)
    assert_alike(case.train(stream=True, **settings), whole, 5e-3)

    def keep(model, _):
        models.append(model)
        return {"score": 0}

    folds = [(range(12), range(12, 24))]
    jstruct.sweep(
        case.data * 2, task=case.task, folds=folds, score=keep, **case.settings | settings
    )
    assert_alike(models[0], whole, 5e-3)


@pytest.mark.slow
def test_partial_labels_costs_and_the_entity_ratio_go_with_an_encoder(vectors):
    words = [["dogs", "bark"], ["hunt", "cats"], ["big", "cats"]] * 3
    labels = [["B-N", None], [None, {"B-N", "I-N"}], [None, "B-N"]] * 3
    options = {"cost": "hamming", "entity_ratio": 0.5, "template": "U:bias\n"}
    tagger = Tagger.train(words, labels, encoder=vectors, **options)
    assert tagger.tag(["nap", "owls"]) == ["O", "B-N"]


def test_an_encoder_can_be_added_to_a_model_but_not_exchanged(tiny_encoder, vectors):
    case = CASES["tagger"]
    plain = case.train()
    unmoved = case.train(init=plain, encoder=tiny_encoder, algorithm="sgd", learning_rate=0)
    assert_alike(unmoved, plain, 1e-5)
    added = case.train(init=plain, encoder=tiny_encoder)
    assert added.summary["objective"] < plain.summary["objective"]
    with pytest.raises(InputError, match="is another"):
        case.train(init=added, encoder=vectors)
    with pytest.raises(InputError, match="has other layers"):
        case.train(init=added, encoder=Encoder.load(tiny_encoder, layers=[1]))


def test_training_goes_on_with_a_copy_of_an_encoder_that_is_gone(tmp_path):
    case, folder = CASES["tagger"], tiny.write_encoder(tmp_path / "first")
    stored = pickle.dumps(case.train(encoder=Encoder.load(folder, layers=[1])))
    continued = case.train(init=pickle.loads(stored), encoder=folder.rename(tmp_path / "second"))
    assert (encoder_of(continued).name, encoder_of(continued).layers) == (
        str(tmp_path / "second"),
        (1,),
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"finetune": True, "encoder": None}, "--finetune needs an encoder"),
        ({"bundle": True, "encoder": None}, "--bundle needs an encoder"),
        ({"finetune_layers": 1}, "is a setting of --finetune"),
        ({"finetune": True, "finetune_layers": 4}, "runs 3 layers"),
        ({"finetune": True, "algorithm": "pa"}, "use lbfgs or sgd"),
        ({"encoder": "missing.vec"}, "there is no such folder or file; name one"),
        ({"encoder": 3}, "expected a name on Hugging Face"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message, tiny_encoder):
    with pytest.raises(InputError, match=message):
        Tagger.train(SENTENCES, **{"encoder": tiny_encoder} | settings)


def encoder_of(model):
    return (
        fitting.new_task(CASES[model.kind].task, {"init": model}).derived_features().vectors.source
    )


@each(SUPERVISED, slow=OTHERS)
def test_fine_tuning_trains_the_top_layers_from_the_frozen_solution(name, tiny_encoder):
    case, settings = CASES[name], {"encoder": tiny_encoder, "l2": 5}
    if name not in LINEAR:
        del settings["l2"]
    frozen = case.train(**settings)
    tuned = case.train(**settings | TUNING | {"finetune_epochs": 40}, finetune_layers=2)
    assert {path.split("/")[0] for path in encoder_of(tuned).tuned} == {"layer_2", "layer_3"}
    stored = Encoder.load(tiny_encoder).parameters["layer_2"]["mix"]["kernel"]
    assert 1e-4 < np.abs(encoder_of(tuned).tuned["layer_2/mix/kernel"] - stored).max() < 0.1
    assert said(pickle.loads(pickle.dumps(tuned))) == said(tuned) != said(frozen)
    if name in ("tagger", "parser"):
        assert training_loss(tuned, case) < 0.9 * training_loss(frozen, case)


@each(LINEAR, slow=LINEAR)
def test_the_tuned_scorer_starts_with_the_frozen_scores(name, tiny_encoder, monkeypatch):
    apply = TunedScorer.apply
    monkeypatch.setattr(TunedScorer, "apply", lambda self, x, inputs, key: apply(self, x, inputs))
    monkeypatch.setattr(shards, "SHARD_TOKENS", 20)
    case, progress = CASES[name], []
    options = {"finetune_rate": 0, "batch_size": 3, "max_iterations": 3, "l2": 0, "stream": True}
    case.train(encoder=tiny_encoder, progress=progress.append, **TUNING | options)
    assert [now.iteration for now in progress] == [1, 2, 3, 1, 2, 3, 4]
    assert progress[-1].objective == pytest.approx(progress[2].objective, rel=5e-3)


@pytest.mark.slow
def test_fine_tuning_resumes_after_ctrl_c(tiny_encoder, interrupt, tmp_path):  # noqa: F811
    case, progress = CASES["tagger"], []
    settings = TUNING | {"encoder": tiny_encoder}
    whole, keeping = case.train(**settings), {"checkpoint": tmp_path, "resume": True}
    interrupt(1)
    with pytest.raises(jstruct.TrainingInterrupted) as interruption:
        case.train(**settings | keeping)
    assert encoder_of(interruption.value.model).tuned
    assert said(case.train(progress=progress.append, **settings | keeping)) == said(whole)
    assert [now.iteration for now in progress] == [3, 4]


def test_ctrl_c_before_the_first_tuned_epoch_gives_the_frozen_model(tiny_encoder, monkeypatch):
    monkeypatch.setattr(CorpusSubwords, "placed", lambda *_: signal.raise_signal(signal.SIGINT))
    with (
        pytest.warns(jstruct.JstructWarning, match="frozen encoder is kept"),
        pytest.raises(jstruct.TrainingInterrupted) as interruption,
    ):
        CASES["tagger"].train(encoder=tiny_encoder, finetune=True)
    assert said(interruption.value.model) == said(CASES["tagger"].train(encoder=tiny_encoder))


@pytest.mark.slow
def test_fine_tuning_keeps_the_zeros_of_l1(tiny_encoder):
    frozen, tuned = (CASES["tagger"].train(encoder=tiny_encoder, l1=0.3, **x) for x in ({}, TUNING))
    assert 0 < tuned.summary["nonzero_weights"] <= frozen.summary["nonzero_weights"] + 9  # Pairs.
    assert tuned.summary["nonzero_weights"] < tuned.summary["weights"] / 2
    assert said(tuned) != said(frozen)


@pytest.mark.slow
def test_two_devices_reach_the_objective_of_one_and_can_fine_tune(tiny_encoder, recipes, tmp_path):
    def summary(*flags):
        command = [sys.executable, "-m", "jstruct", "train", recipes[1], f"--model={tmp_path}/m"]
        command += [f"--encoder={tiny_encoder}", "--json", "--l2=1", *flags]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
        return json.loads(subprocess.check_output(command, env=environment))

    one, two = summary("--devices=1"), summary()
    assert (one["devices"], two["devices"]) == (1, 2)
    assert one["objective"] == pytest.approx(two["objective"], rel=1e-3)
    tuned = summary("--devices=2", "--finetune", "--finetune_epochs=1")
    assert tuned["devices"] == 2 and tuned["objective"] < two["objective"]


@pytest.mark.slow
def test_dev_data_keeps_the_frozen_model_if_fine_tuning_spoils_it(tiny_encoder):
    options = TUNING | {"finetune_rate": 30, "finetune_epochs": 1, "encoder": tiny_encoder}
    with pytest.warns(jstruct.JstructWarning, match="frozen encoder is kept"):
        assert not encoder_of(CASES["tagger"].train(dev=SENTENCES, **options)).tuned


@pytest.mark.slow
def test_a_sweep_fine_tunes_each_fold_on_its_own_sentences(tiny_encoder):
    def sizes(model, _):
        return {name: model.summary[name] for name in ("sentences", "tuned_weights")}

    options = CASES["tagger"].settings | TUNING | {"encoder": tiny_encoder}
    [cell] = jstruct.sweep(SENTENCES, folds=[(range(9), [9])], score=sizes, **options).cells
    assert cell.scores["sentences"] == 9 and cell.scores["tuned_weights"] > 1000


def test_minilm_helps_on_few_labels_and_can_be_fine_tuned(downloads, recipes, cli, write, tmp_path):
    few = write("\n\n".join(recipes[0].read_text("utf-8").split("\n\n")[:25]) + "\n")

    def trained(*flags):
        summary = json.loads(cli("train", few, f"--model={tmp_path}/m", "--json", *flags).out)
        return summary, jstruct.load(tmp_path / "m")

    encoder = "--encoder=sentence-transformers/all-MiniLM-L6-v2"
    (_, sparse), (_, frozen) = trained(), trained(encoder)
    summary, tuned = trained(encoder, "--finetune", "--finetune_layers=2", "--finetune_epochs=3")
    scores = [model.evaluate(recipes[1]).accuracy for model in (sparse, frozen, tuned)]
    assert min(scores[1:]) > scores[0] + 0.03
    assert summary["tuned_weights"] == 2 * 1_774_464
    assert len(tuned.settings["encoder_revision"]) == 40
    assert said(tuned) != said(frozen)


def test_a_segmenter_reads_the_characters_beside_each_gap(tmp_path):
    kinds = {"a": [1, 0], "b": [1, 0.1], "c": [1, -0.1], "x": [0, 1], "y": [0.1, 1], "z": [-0.1, 1]}
    path = tiny.write_vectors(tmp_path / "characters.vec", kinds)
    segmenter = Segmenter.train(
        [["ab", "xy"], ["yx", "ba", "x"]], encoder=path, template="U:bias\n"
    )
    assert segmenter.predict(["cczzc", "c", ""]) == [["cc", "zz", "c"], ["c"], []]
