import json
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jstruct
from jstruct import HMM, Clusters, InputError, Parser, PhraseTagger, Tagger
from jstruct.config.settings import TaggerSettings
from jstruct.sklearn import inputs
from jstruct.training import checkpoints, shards
from jstruct.training.run_hash import digest
from tests.learning.test_training import UNARY, corpus

pytestmark = pytest.mark.slow

SENTENCES, LABELS = corpus(True)
SPANS = [["B-X" if word == "a" else "O" for word in words] for words in SENTENCES]
HEADS = [list(range(len(words))) for words in SENTENCES]
TAGGER = {"template": UNARY, "max_iterations": 4}
HIDDEN = {"states": 2, "max_iterations": 3}
WORDS = [[f"w{(i * i + j) % 700}" for j in range(9)] for i in range(300)]


class Killed(Exception):
    pass


def kill_after(reports):
    seen = []

    def progress(now):
        seen.append(now)
        if len(seen) == reports:
            raise Killed

    return progress


def stored(model, path):
    model.save(path)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("kind", "data", "options"),
    [
        (Tagger, (SENTENCES, LABELS), TAGGER | {"l1": 0.4}),
        (Tagger, (SENTENCES, LABELS), TAGGER | {"algorithm": "sgd", "stream": True}),
        (
            Tagger,
            (SENTENCES, LABELS),
            TAGGER | {"algorithm": "perceptron", "dev": SENTENCES, "dev_labels": LABELS},
        ),
        (PhraseTagger, (SENTENCES, SPANS), {"template": "U:%phrase[0,0]\n", "max_iterations": 3}),
        (Parser, (SENTENCES, HEADS), {"method": "network", "max_iterations": 3}),
        (HMM, (SENTENCES,), HIDDEN),
        (HMM, (SENTENCES,), HIDDEN | {"algorithm": "sampled"}),
        (HMM, (SENTENCES,), HIDDEN | {"algorithm": "stepwise"}),
        (Clusters, (WORDS,), {"states": 3, "normalise": False, "min_count": 1}),
    ],
    ids=[
        "owlqn",
        "sgd",
        "perceptron",
        "phrases",
        "network",
        "em",
        "sampled",
        "stepwise",
        "clusters",
    ],
)
def test_a_resumed_run_gives_the_same_file(kind, data, options, tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 60)
    whole, rest = [], []
    expected = stored(kind.train(*data, progress=whole.append, **options), tmp_path / "whole")
    options = options | {"checkpoint": tmp_path / "checkpoint", "resume": True}
    with pytest.raises(Killed):
        kind.train(*data, progress=kill_after(1), checkpoint_seconds=0, **options)
    resumed = kind.train(*data, progress=rest.append, **options)
    assert rest == whole[1:] != []
    assert stored(resumed, tmp_path / "resumed") == expected
    # A run that has ended is not trained again.
    assert stored(kind.train(*data, progress=kill_after(1), **options), tmp_path / "x") == expected


@pytest.fixture
def made(tmp_path):
    options = TAGGER | {"checkpoint": tmp_path}
    Tagger.train(SENTENCES, LABELS, **options)
    return options | {"resume": True}


def test_a_checkpoint_of_other_data_or_settings_is_refused_by_name(made):
    changes = {
        r"made with l2=0.1 \(now 2.0\);": {"l2": 2},
        r"made with algorithm=lbfgs \(now pa\);": {"algorithm": "pa"},
        "made with other template;": {"template": "U0:%x[0,0]\n"},
        "made with other dev;": {"dev": SENTENCES, "dev_labels": LABELS},
        "add --resume": {"resume": False},
        "needs a folder": {"checkpoint": None},
    }
    for message, change in changes.items():
        with pytest.raises(InputError, match=message):
            Tagger.train(SENTENCES, LABELS, **made | change)
    with pytest.raises(InputError, match="made with other data;"):
        Tagger.train([*SENTENCES[:-1], ["rare", "y"]], LABELS, **made)


def test_a_vector_with_another_name_is_other_data():
    first, second = (inputs.sentences([[{x: [1.0, 2.0]}]], [["A"]], {}, None) for x in "uv")
    assert digest(first) != digest(second)


@pytest.mark.parametrize("iteration", [2, 3])
def test_ctrl_c_loses_no_iteration_even_in_the_last(iteration, tmp_path):
    def interrupt(now):
        if now.iteration == iteration:
            signal.raise_signal(signal.SIGINT)

    options, rest = TAGGER | {"checkpoint": tmp_path, "resume": True}, []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(jstruct.TrainingInterrupted):
        Tagger.train(SENTENCES, LABELS, progress=interrupt, **options)
    signal.signal(signal.SIGINT, before)
    resumed = Tagger.train(SENTENCES, LABELS, progress=rest.append, **options)
    assert [now.iteration for now in rest] == list(range(iteration + 2, 5))
    assert resumed.summary["stopped"] == "iteration limit"


def test_a_damaged_checkpoint_is_one_message(made, tmp_path):
    for path in (path for path in tmp_path.glob("weights/*/arrays/**/d/*") if path.is_file()):
        path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="the checkpoint is damaged"):
        Tagger.train(SENTENCES, LABELS, **made)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "weights/1").mkdir(parents=True)
    with pytest.raises(InputError, match="this is no checkpoint"):
        Tagger.train(SENTENCES, LABELS, checkpoint=tmp_path, resume=True)


def test_sigkill_at_random_moments_changes_nothing(recipes, tmp_path):
    options = {"template": UNARY, "max_iterations": 30, "tolerance": 0, "devices": 1}
    expected, model = (
        stored(Tagger.train(recipes[0], **options), tmp_path / "whole"),
        tmp_path / "m",
    )
    command = [sys.executable, "-m", "jstruct", "train", recipes[0], f"--model={model}", "--json"]
    command += [f"--{name}={value}" for name, value in options.items()] + ["--resume"]
    model.write_bytes(expected)
    rng = random.Random(0)
    for opening in ("no checkpoint", "going on"):  # Nearly all of its time goes into saving.
        arguments = [*command, "--checkpoint_seconds=0"]
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr.readline().startswith(opening)
            assert process.stderr.readline().startswith("iteration")
            time.sleep(rng.uniform(0, 0.3))
            process.kill()
        jstruct.load(model)
    model.unlink()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "iteration 1:" not in done.stderr
    assert json.loads(done.stdout)["iterations"] == 30
    assert model.read_bytes() == expected


def test_a_setting_that_a_checkpoint_lacks_must_have_its_default(tmp_path):
    def opened(**identity):
        return checkpoints.result_cache(
            TaggerSettings(checkpoint=tmp_path, resume=True), "", lambda: identity
        )

    opened(seed=0).add("cell", {"score": 1})
    assert opened(seed=0, l2=0.1, dev=None).get("cell") == {"score": 1}
    with pytest.raises(InputError, match=r"made with l2=0.1 \(now 3\)"):
        opened(seed=0, l2=3)
    with pytest.raises(InputError, match="made with other dev"):
        opened(seed=0, dev="sha256:0")


def test_a_state_that_lacks_the_entity_totals_goes_on_with_none_counted(tmp_path):
    settings = TaggerSettings(checkpoint=tmp_path, resume=True)
    checkpoints.Checkpoint(settings, "", dict).save({"run": {"trainer": {"loss": np.ones(1)}}})
    fresh = {"run": {"trainer": {"loss": np.zeros(1), "entity_totals": [np.zeros(1)]}}}
    found = checkpoints.Checkpoint(settings, "", dict).restore(fresh)
    assert found["run"]["trainer"] == {"loss": 1, "entity_totals": [0]}
