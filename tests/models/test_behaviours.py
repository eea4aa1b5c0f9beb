"""What every kind of model does. A new kind adds a `Case`, and gets all of these tests."""

import functools
import itertools
import json
import pickle
import signal
import typing
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import jstruct
from jstruct import (
    HMM,
    Analyser,
    Clusters,
    Committee,
    Parser,
    PhraseTagger,
    Pipeline,
    Segmented,
    Segmenter,
    SpanTagger,
    Tagger,
)
from jstruct.corpus import lists
from jstruct.models import fitting, registry
from jstruct.training import loop, shards

NOUNS, VERBS = ["dogs", "cats", "owls", "bees"], ["bark", "sleep", "hunt"]
WORDS = [[*["big"] * (i % 3), n, v] for i, (n, v) in enumerate(itertools.product(NOUNS, VERBS))]
SPANS = [["B-NP", *["I-NP"] * (len(row) - 2), "O"] for row in WORDS]
SPANS[4] = ["O"] * len(SPANS[4])  # Noise, so that no model fits its data exactly.
HEADS = [[*[len(row) - 1] * (len(row) - 2), len(row), 0] for row in WORDS]
HEADS[5] = [2, 3, 4, 0]
SENTENCES, TREES = lists.sentences(WORDS, SPANS), jstruct.read_trees(WORDS, HEADS)
TEXTS = list(map(Segmented.from_words, WORDS))
NEW = [["big", "owls", "bark"], ["cats", "hunt"]]
LONGER = [["big"] * 3 + NEW[0], ["big"] * 2 + NEW[1]]
ARCS = "U0:%head[0,0]\nU1:%dependent[0,0]/%arc[0,0]\n"


@dataclass(frozen=True)
class Case:
    kind: type
    data: list
    settings: dict = field(default_factory=dict)

    def train(self, data=None, **more):
        return self.kind.train(self.data if data is None else data, **self.settings | more)

    @property
    def task(self):
        return registry.BY_NAME[self.kind.kind].task


LINEAR = {
    "tagger": Case(Tagger, SENTENCES, {"template": "U0:%x[0,0]\nB\n"}),
    "segmenter": Case(Segmenter, TEXTS, {"template": "U0:%x[0,0]/%x[0,1]\nU1:%x[0,2]\nB\n"}),
    "phrase tagger": Case(PhraseTagger, SENTENCES, {"template": "U0:%last[0,0]\nB\n"}),
    "span tagger": Case(SpanTagger, SENTENCES, {"template": "U0:%x[0,0]\n"}),
    "parser": Case(Parser, TREES, {"template": ARCS}),
}
SUPERVISED = LINEAR | {
    "network": Case(Parser, TREES, {"method": "network", "batch_size": 4}),
    "biaffine": Case(Parser, TREES, {"scorer": "biaffine", "batch_size": 4, "max_iterations": 6}),
}
ITERATIVE = SUPERVISED | {"hmm": Case(HMM, WORDS, {"states": 3, "min_count": 1})}
CASES = ITERATIVE | {"clusters": Case(Clusters, WORDS, {"states": 3, "min_count": 1})}
TAGGED = [[(word, "V" if word in VERBS else "N") for word in row] for row in WORDS]
STAGED = {
    "analyser": Case(Analyser, TAGGED),
    "pipeline": Case(Pipeline, jstruct.read_trees(TAGGED, HEADS)),
}
EVERY = [*CASES, *STAGED, "committee"]


def each(names, slow=("network", "biaffine", *STAGED)):
    marked = [pytest.param(x, marks=pytest.mark.slow) if x in slow else x for x in names]
    return pytest.mark.parametrize("name", marked)


@functools.cache
def trained(name):
    if name == "committee":
        return Committee.of([trained("tagger"), trained("tagger")])
    return (CASES | STAGED)[name].train()


def said(model, sentences=NEW):
    """What the model predicts, with its probabilities, as a list of plain values."""
    if model.kind == "segmenter":
        result = model.predict_marginals(map("".join, sentences))
    elif model.kind == "analyser":
        rows = model.predict(map("".join, sentences), confidences=True)
        result = [word.confidences for row in rows for word in row]
    elif model.kind in ("parser", "pipeline"):
        result = [tree.probabilities for tree in model.parse(sentences)]
    else:
        result = getattr(model, "predict_marginals", model.predict)(sentences)
    return [x for leaf in jax.tree.leaves(result) for x in np.ravel(leaf).tolist()]


def assert_alike(first, second, tolerance=2e-3):
    assert said(first) == pytest.approx(said(second), abs=tolerance)


@pytest.fixture
def interrupt(monkeypatch):
    """Sends SIGINT during the second iteration of the training loop with this number, from 0."""
    original = loop.run

    def arrange(stage):
        stages = itertools.count()

        def signal_once(now):
            if now.iteration == 1:
                signal.raise_signal(signal.SIGINT)

        def run(steps, like, limit, checkpoint, progress, *rest):
            own = signal_once if next(stages) == stage else progress
            return original(steps, like, limit, checkpoint, own, *rest)

        monkeypatch.setattr(loop, "run", run)

    return arrange


def test_every_kind_has_a_case():
    assert {"committee", *(case.kind.kind for case in (CASES | STAGED).values())} == set(
        registry.BY_NAME
    )


@pytest.mark.parametrize("kind", registry.BY_TASK.values(), ids=registry.BY_TASK)
def test_the_typed_keywords_of_train_are_its_settings_and_inputs(kind):
    hints = kind.model_class().train.__annotations__
    [typed] = typing.get_args(hints["settings"])
    named = {*hints, *typed.__annotations__} - {
        "data",
        "labels",
        "heads",
        "dev_labels",
        "dev_heads",
        "relations",
    }
    assert named - {"settings", "progress", "return"} == set(kind.settings_class().keywords())
    for setting in fields(kind.settings_class()):
        if "choices" in setting.metadata:
            written = str(typed.__annotations__[setting.name])
            assert all(repr(choice) in written for choice in setting.metadata["choices"])


@each(EVERY)
def test_a_saved_or_pickled_model_is_the_same(name, tmp_path):
    model = trained(name)
    model.save(tmp_path / "model")
    pickled = pickle.dumps(model)
    assert (tmp_path / "model").read_bytes() in pickled
    assert pickled.count(b"jstruct.") == 1  # It names one function, and no class.
    for copy in (jstruct.load(tmp_path / "model"), pickle.loads(pickled)):
        assert (said(copy), copy.inspect(None)) == (said(model), model.inspect(None))


@each(EVERY)
def test_new_lengths_compile_nothing_in_prediction(name):
    model, lowered = trained(name), []

    def listen(event, *_, **__):
        lowered.append(event.endswith("jaxpr_to_mlir_module_duration"))

    said(model)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        said(model, LONGER)
        assert not any(lowered)
        jax.jit(lambda x: x + 1)(0)
        assert any(lowered), "the listener would have missed a compilation"
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@each(ITERATIVE, slow=("network", "biaffine", "phrase tagger", "span tagger", "parser"))
def test_ctrl_c_gives_a_model_and_resuming_gives_that_of_a_whole_run(name, interrupt, tmp_path):
    case, keeping = CASES[name], {"checkpoint": tmp_path, "resume": True}
    interrupt(0)
    with pytest.raises(jstruct.TrainingInterrupted) as interruption:
        case.train(**keeping)
    so_far, progress = interruption.value.model, []
    assert (so_far.kind, so_far.summary["iterations"]) == (case.kind.kind, 2)
    assert said(so_far) != said(trained(name))
    assert said(case.train(progress=progress.append, **keeping)) == said(trained(name))
    assert progress[0].iteration == 3


def test_ctrl_c_keeps_the_checkpoint_of_clusters(tmp_path):
    # Ctrl-C is noticed where progress is reported, after each 500 words.
    case = Case(Clusters, [[f"w{i}", f"w{i % 7}"] for i in range(1100)], {"normalise": False})
    settings, progress = {"states": 3, "min_count": 1}, []
    keeping = settings | {"checkpoint": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        case.train(progress=lambda _: signal.raise_signal(signal.SIGINT), **keeping)
    resumed = case.train(progress=progress.append, **keeping)
    assert [now.iteration for now in progress] == [1100]
    assert resumed.of_symbol == case.train(**settings).of_symbol


@each(SUPERVISED, slow=SUPERVISED)
def test_raw_text_gives_features_and_ctrl_c_in_its_stage_gives_no_model(name, interrupt, tmp_path):
    case = CASES[name]
    options = {"raw": WORDS * 3, "states": 3, "checkpoint": tmp_path / "run", "resume": True}
    interrupt(0)
    with pytest.raises(KeyboardInterrupt) as interruption:
        case.train(**options)
    assert not isinstance(interruption.value, jstruct.TrainingInterrupted)

    model = case.train(**options)
    assert (model.settings["hmm"], model.settings["clusters"]) == (1, 1)
    assert model.summary["weights"] > trained(name).summary["weights"]
    assert said(pickle.loads(pickle.dumps(model))) == said(model) != said(trained(name))
    continued = case.kind.train(case.data, init=model, max_iterations=1)
    assert continued.summary["weights"] == model.summary["weights"]


@each(LINEAR)
def test_a_sentence_counts_as_much_as_its_weight(name):
    # Twice the weight against twice the penalty is twice the objective.
    case, plain = CASES[name], trained(name)
    doubled = case.train([replace(x, weight=2) for x in case.data], l2=2 * plain.settings["l2"])
    assert doubled.summary["objective"] == pytest.approx(2 * plain.summary["objective"], rel=2e-3)
    lopsided = case.train([replace(x, weight=1 + 9 * (i % 2)) for i, x in enumerate(case.data)])
    tenfold = case.train([replace(x, weight=10) for x in case.data])
    objectives = [each.summary["objective"] for each in (plain, lopsided, tenfold)]
    assert 1.01 * objectives[0] < objectives[1] < 0.99 * objectives[2]
    with pytest.raises(jstruct.InputError, match="sentence 0: its weight is -1"):
        case.train([replace(x, weight=-1) for x in case.data])


@pytest.mark.slow
def test_a_network_weighs_its_sentences():
    def first_loss(weight):
        data, progress = [replace(x, weight=weight) for x in TREES], []
        CASES["network"].train(
            data, progress=progress.append, algorithm=optax.sgd(0), max_iterations=1
        )
        return progress[0].objective

    assert first_loss(3) == pytest.approx(3 * first_loss(1), rel=1e-4)


@each(ITERATIVE)
def test_init_starts_where_the_earlier_model_ended(name):
    case, first, again = CASES[name], [], []
    case.train(progress=first.append)
    case.kind.train(case.data, init=trained(name), progress=again.append)
    start, end = first[0].objective, first[-1].objective
    assert abs(again[0].objective - end) < 0.2 * abs(start - end)


@each(LINEAR, slow=LINEAR)
def test_shards_on_disk_give_the_model_of_a_corpus_in_memory(name, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 8)
    streamed, whole = CASES[name].train(stream=True, tolerance=0), CASES[name].train(tolerance=0)
    assert_alike(streamed, whole)
    names = [sorted(x["feature"] for x in m.inspect(None)["features"]) for m in (streamed, whole)]
    assert names[0] == names[1]
    assert streamed.summary == whole.summary | {
        "objective": pytest.approx(whole.summary["objective"], rel=1e-4),
        "iterations": streamed.summary["iterations"],
        "stopped": streamed.summary["stopped"],
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"method": "network"}, {"template": ARCS, "algorithm": "perceptron"}], ids=str
)
def test_a_parser_that_learns_from_batches_streams_too(settings, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 70)
    parser = Parser.train(TREES * 4, stream=True, **settings)
    assert parser.summary["sentences"] == 4 * len(TREES)
    assert parser.evaluate(TREES).accuracy > 0.9


@each(SUPERVISED, slow=SUPERVISED)
def test_a_fold_gives_the_model_of_its_own_sentences(name):
    case, models = CASES[name], []
    settings = case.settings | ({"tolerance": 0} if name in LINEAR else {})

    def keep(model, held_out):
        models.append(model)
        return {"sentences": len(held_out)}

    folds = [(range(3, 12), range(3))]
    grid = {"l2": [0.5]} if name in LINEAR else {"min_count": [1]}
    result = jstruct.sweep(
        case.data, task=case.task, folds=folds, grid=grid, score=keep, **settings
    )
    assert result.cells[0].scores == {"sentences": 3}
    assert_alike(models[0], case.train(case.data[3:], **settings | result.best))


@each(LINEAR, slow=("segmenter", "phrase tagger", "span tagger", "parser"))
def test_adam_and_any_optax_transformation_come_near_the_optimum(name):
    best = trained(name).summary["objective"]
    for algorithm in ("adam", optax.rmsprop(optax.cosine_decay_schedule(0.05, 1200))):
        model = CASES[name].train(algorithm=algorithm, max_iterations=100)
        assert model.summary["objective"] == pytest.approx(best, rel=0.03)
    assert model.settings["algorithm"] == "optax"
    assert_alike(pickle.loads(pickle.dumps(model)), model, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["segmenter", "phrase tagger", "parser"])
def test_folds_on_the_command_line_choose_among_settings(name, cli, write, tmp_path):
    rows = zip(WORDS, SPANS, HEADS, strict=True)
    text = {
        "segmenter": lambda words, *_: " ".join(words) + "\n",
        "phrase tagger": lambda words, spans, _: (
            "".join(map("{} {}\n".format, words, spans)) + "\n"
        ),
        "parser": lambda words, _, heads: json.dumps({"units": words, "heads": heads}) + "\n",
    }[name]
    case, model = CASES[name], tmp_path / "model"
    flags = f"--task={case.task}", f"--template={case.settings['template']}", f"--model={model}"
    if name == "phrase tagger":  # Without it, no held-out phrase would be a candidate.
        phrases = "".join(f"{' '.join(row[:-1])}\tNP\n" for row in WORDS)
        flags += (f"--dictionary={write(phrases, 'phrases.tsv')}",)
    data = write("".join(itertools.starmap(text, rows)))
    summary = json.loads(cli("train", data, *flags, "--folds=2", "--l2=0.1,1e4", "--json").out)
    scores = [list(row.values())[1] for row in summary["folds"]]
    assert summary["best"] == {"l2": [0.1, 1e4][int(np.argmax(scores))]}
    assert 0.5 < max(scores) <= 1
    assert jstruct.load(model).settings["l2"] == summary["best"]["l2"]


@pytest.mark.parametrize(
    ("name", "keyword", "owners"),
    [("parser", "maxent", "tag or segment"), ("segmenter", "entity_ratio", "tag or spans")],
)
def test_a_setting_of_another_kind_is_refused(name, keyword, owners):
    with pytest.raises(jstruct.InputError, match=f"--{keyword} is for --task={owners}, not"):
        CASES[name].train(**{keyword: 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rules"}, "nothing to cross-validate"),
        ({"method": "network", "grid": {"l2": [1, 2]}}, "l2 has no effect on this model"),
    ],
)
def test_a_sweep_over_what_has_no_effect_is_refused(options, message):
    trees = jstruct.read_trees(Path(__file__).parents[1] / "released/version-1/trees.cabocha")
    with pytest.raises(jstruct.InputError, match=message):
        jstruct.sweep(trees, task="parse", folds=2, **options)


def test_a_sentence_without_weight_teaches_no_word_or_phrase():
    def loaded(name, extra):
        case = CASES[name]
        return fitting.new_task(case.task, case.settings).load([*case.data, extra])

    text, [sentence] = (
        Segmented.from_words(["yaks", "hunt"]),
        lists.sentences([["yaks"]], [["B-X"]]),
    )
    for weight in (0, 1):
        words = loaded("segmenter", replace(text, weight=weight)).lexicon.learnt
        phrases = loaded("phrase tagger", replace(sentence, weight=weight))._book.learnt.phrases
        assert ("yaks" in words) == (("yaks", "X", 1) in phrases) == (weight > 0)


def test_a_stream_may_open_with_many_empty_sentences():
    task = fitting.new_task("parse", {"stream": True}).load([[]] * 250 + TREES)
    assert task.summary(None)["sentences"] == len(TREES)


@pytest.mark.parametrize(
    ("algorithm", "message"), [(optax.adam, "call it"), (optax.lbfgs(), "searches along a line")]
)
def test_an_optax_algorithm_that_cannot_be_used_is_explained(algorithm, message):
    with pytest.raises(jstruct.InputError, match=message):
        CASES["tagger"].train(algorithm=algorithm)


@pytest.mark.parametrize(
    ("name", "template"), [("parser", "U:%head[0,5]\n"), ("phrase tagger", "U:%x[1,1]\n")]
)
def test_a_template_that_reads_the_states_of_no_hmm_is_refused(name, template):
    for given in ({}, {"clusters": trained("clusters")}):
        with pytest.raises(jstruct.InputError, match=r"template:1: .* add --raw or --hmm"):
            CASES[name].train(template=template, **given)
