"""What only a whole process shows: pipes, signals, imports and devices."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import jstruct
from jstruct.cli.main import VERBS

PIPES = {
    "stdin": subprocess.PIPE,
    "stdout": subprocess.PIPE,
    "stderr": subprocess.PIPE,
    "text": True,
}


def command(*arguments):
    return [sys.executable, "-m", "jstruct", *map(str, arguments)]


def run(*arguments, input=None, **environment):
    result = subprocess.run(
        command(*arguments),
        input=input,
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert result.returncode == 0, result.stderr
    return result


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, **PIPES).stdout


def test_predict_answers_each_sentence_as_it_arrives_and_ends_quietly_on_a_closed_pipe(model):
    with subprocess.Popen(command("predict", "--model", model), **PIPES) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        for word, label in (("salt", "B-FOOD"), ("2", "B-AMOUNT")):
            print(word, end="\n\n", file=process.stdin, flush=True)
            assert process.stdout.readline() + process.stdout.readline() == f"{word}\t{label}\n\n"
        process.stdout.close()
        print("more\n", file=process.stdin, flush=True)
        assert (process.wait(), process.stderr.read()) == (141, "")
        watchdog.cancel()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_one_message(recipes):
    with Path("/dev/full").open("w") as full:
        arguments = command("convert", recipes[0], "--to=csv")
        done = subprocess.run(
            arguments, stdout=full, stderr=subprocess.PIPE, text=True, check=False
        )
    assert done.returncode == 1
    assert done.stderr == "jstruct: cannot write the output: No space left on device\n"


def test_ctrl_c_saves_the_model(recipes, tmp_path):
    arguments = (
        "train",
        recipes[0],
        "--model",
        tmp_path / "model",
        "--algorithm=sgd",
        "--max_iterations=100000",
    )

    # A test run in the background inherits an ignored SIGINT.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = [sys.executable, "-c", f"{listen}; from jstruct.cli.main import main; main()"]
    with subprocess.Popen([*program, *map(str, arguments)], **PIPES) as process:
        assert process.stderr.readline().startswith("iteration 1:")
        process.send_signal(signal.SIGINT)
        messages = process.communicate()[1]
    assert process.returncode == 130
    assert "best model so far" in messages
    assert "Traceback" not in messages
    assert jstruct.load(tmp_path / "model").evaluate(recipes[1]).accuracy > 0.8


@pytest.mark.slow
def test_several_devices_reach_the_same_objective_and_a_run_repeats_exactly(
    tagger, recipes, tmp_path
):
    for seed in "12":
        arguments = "train", "-", "--model", tmp_path / seed, "--json"
        result = run(
            *arguments, input=recipes[0].read_text(), PYTHONHASHSEED=seed, JAX_NUM_CPU_DEVICES="3"
        )
    summary = json.loads(result.stdout)
    assert summary["devices"] == 3
    assert summary["objective"] == pytest.approx(tagger.summary["objective"], rel=1e-4)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_help_and_eval_do_not_load_jax(write):
    commands = [["--help"], ["eval", str(write("a X X\n"))], *([verb, "--help"] for verb in VERBS)]
    python(
        f"import sys; from jstruct.cli.main import run; assert not any(map(run, {commands}));"
        "assert 'jax' not in sys.modules"
    )


def test_a_few_sentences_are_tagged_and_segmented_without_jax(model, segmenter_file, write):
    commands = [
        ["predict", str(write("2\nplums\n")), f"--model={model}"],
        ["predict", str(write("猫が走る\n", "raw")), f"--model={segmenter_file}"],
    ]
    python(
        f"import sys; from jstruct.cli.main import run; assert not any(map(run, {commands}));"
        "assert 'jax' not in sys.modules"
    )


def test_a_small_file_gets_its_probabilities_and_scores_without_jax(cli, model, recipes, write):
    data = write(20 * f"{recipes[1].read_text()}\n")
    commands = [["predict", str(data), f"--model={model}", "--confidence"]]
    commands.append(["eval", *commands[0][1:3]])
    printed = python(
        f"import sys; from jstruct.cli.main import run; assert not any(map(run, {commands}));"
        "assert not {'jax', 'scipy'} & set(sys.modules)"
    )
    assert printed == "".join(cli(*command).out for command in commands)


def test_compiled_code_is_kept_and_the_oldest_is_dropped(model, tmp_path, monkeypatch):
    for name in ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"):
        monkeypatch.delenv(name)
    (folder := tmp_path / "jstruct").mkdir()
    for age in range(501):
        (entry := folder / f"{age}-cache").touch()
        os.utime(entry, (1e9 - age, 1e9 - age))
    run("predict", f"--model={model}", "--nbest=2", input="salt\n", XDG_CACHE_HOME=str(tmp_path))
    names = {path.name.split("-")[0] for path in folder.iterdir()}
    assert {int(name) for name in names if name.isdigit()} == set(range(250))
    assert "jit_top_k" in names


def test_importing_changes_no_jax_setting():
    python(
        "import jax; before = dict(jax.config.values); from jstruct import *;"
        "import jstruct.models.tagging.task;"
        "assert before.items() <= jax.config.values.items()"
    )
