"""The examples in `--help` are valid, and do their work on the sample files."""

import csv
import json
import shlex
from pathlib import Path

import pytest

import jstruct
from jstruct.cli import options
from jstruct.cli.help import command, overview
from jstruct.cli.tasks import TASKS
from tests.released import interface

GUIDES = {each.name: each.guide for each in interface.commands()}
ENCODER = "FacebookAI/roberta-base"
# What a command that names no output must print.
PRINTED = {
    "predict new.txt --model=tagger.model --view=terminal": " FOOD]",
    "predict new.txt --model=pipeline.model": "\troot\t",
    "predict test.tsv --model=tagger.model --confidence": "\tB-FOOD\tB-FOOD/0.",
    "eval test.tsv --model=tagger.model": "\nTOOL ",
    "eval test.tsv --model=tagger.model --curves": "coverage",
    "eval predicted.tsv --json": '"f1": 0.',
    "inspect partial.tsv": "unknown",
    "inspect tagger.model --top=5": "B-HEAT",
    "inspect tagger.model --print_template": "\nB\n",
    "inspect hmm.model": "typical symbols",
    "inspect clusters.model": "typical symbols",
    "suggest ja-prose.txt --model=words.model --words=ja-words.txt --json": '"entropy"',
    "vote --model=both.model --input=test.conllu": "\troot\t",
    "vote --model=both.model --gold=test.conllu": "accuracy",
    "convert ja-test.cabocha --task=segment --to=words": " を ",
}


def lines_of(guide):
    return [*guide.needs, *(example.command for example in guide.examples)]


def parsed(line):
    """The command, with its flags set, and its arguments as they were written."""
    program, verb, *rest = shlex.split(line.replace("\\\n", ""))
    assert program == "jstruct"
    found = command.load(verb, rest)
    options.parse(verb, found.values, rest)
    return found, [verb, *rest]


@pytest.mark.parametrize("name", GUIDES)
def test_the_examples_are_valid_and_show_their_command(name):
    assert name in {parsed(line)[0].name for line in lines_of(GUIDES[name])}


def test_the_overview_starts_with_examples_that_are_run_here():
    shown = [x.strip() for x in overview.overview().splitlines() if x.startswith("  jstruct ")]
    known = {line for guide in GUIDES.values() for line in lines_of(guide)}
    assert shown and {line.partition(" && ")[0] for line in shown} <= known


def answer_the_first_row(sheet):
    rows = list(csv.reader(sheet.read_text("utf-8-sig").splitlines()))
    rows[1][rows[0].index("answer")] = "y"
    with sheet.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(rows)


def check_output(path):
    if path.suffix == ".crfsuite" or path.name == "crfpp.txt":
        assert "B-FOOD" in jstruct.load(path).labels
        return
    text = path.read_text("utf-8-sig")
    assert any(name in text for name in ("FOOD", "TOOL", "TIME", "HEAT"))
    if path.suffix == ".jsonl":
        assert all(map(json.loads, text.splitlines()))
    if path.suffix == ".csv":
        answer_the_first_row(path)


@pytest.mark.slow
def test_the_examples_run_on_the_sample_files(cli, tiny_encoder, tmp_path, monkeypatch):
    """Training is cut short, and a made-up encoder stands in for the download."""
    cli("demo", f"--files={tmp_path / 'work'}")
    monkeypatch.chdir(tmp_path / "work")
    for line in dict.fromkeys(x for guide in GUIDES.values() for x in lines_of(guide)):
        found, arguments = parsed(line.replace(ENCODER, str(tiny_encoder)))
        verb, given = arguments[0], options.given(found.values, found.values)
        # The first two wait for a browser. The demo takes long, and has tests of its own.
        if verb == "annotate" or "page" in given or arguments == ["demo"]:
            continue
        if "max_iterations" in found.values and not arguments[1].startswith("--"):
            arguments.append(f"--max_iterations={20 if 'train.tsv' in arguments else 2}")
        out, err = cli(*arguments)
        assert "warning" not in err, line
        if verb in ("train", "distill"):
            assert jstruct.load(given["model"]).kind == TASKS[given.get("task", "tag")].name
        elif "fit" in given:
            assert len(jstruct.load(given["model"]).members) == 2
        elif "files" in given:
            assert Path(given["files"], "train.tsv").read_bytes() == Path("train.tsv").read_bytes()
        elif "output" in given:
            check_output(Path(given["output"]))
        else:
            assert PRINTED[line.removeprefix("jstruct ")] in out, line
