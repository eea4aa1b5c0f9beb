"""What `--help` and `--helpfull` say, and the clearer names of some flags."""

import re

import pytest

import jstruct
from jstruct.cli import options
from jstruct.cli.help import command, layout
from jstruct.cli.help.overview import VERBS
from jstruct.config import settings
from jstruct.features.templates import catalogue
from tests.released import interface

COMMANDS = {each.name: each for each in interface.commands()}
SCREEN = 44  # Lines.
each_command = pytest.mark.parametrize("name", COMMANDS)


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")


def listed(text):
    """The flags that have an entry."""
    return re.findall(r"^  --(?:\[no\])?(\w+)", text, re.MULTILINE)


def shown_as(name, flags):
    described = COMMANDS[name].described()
    return sorted(described[flag].alias or flag for flag in flags)


@each_command
def test_the_full_help_has_every_flag_once_in_a_group(cli, name):
    text = cli(*name.split(), "--helpfull").out
    assert sorted(listed(text)) == shown_as(name, COMMANDS[name].values)


@each_command
def test_the_short_help_is_a_screen_of_examples_and_common_flags(cli, name):
    text, guide = cli(*name.split(), "--help").out, COMMANDS[name].guide
    assert sorted(listed(text)) == shown_as(name, guide.common.split())
    assert 2 <= len(guide.examples) <= 4
    assert text.index("\nExamples") < text.index("\n  --")
    assert len(text.splitlines()) <= SCREEN and max(map(len, text.splitlines())) <= 100
    closing = " ".join(text.split("\n\n")[-1].lower().split())
    for title, flags in COMMANDS[name].groups().items():
        if set(flags) - set(guide.common.split()):
            assert "--helpfull" in closing and title.lower() in closing


def test_the_guides_name_only_flags_that_exist():
    known = {flag for each in COMMANDS.values() for flag in each.values}
    for each in COMMANDS.values():
        assert {flag for group in each.guide.groups for flag in group.names.split()} <= known
        assert set(each.guide.wording) <= set(each.values), each.name


def test_choices_that_help_lists_without_importing_their_owners_are_the_real_ones():
    from jstruct.annotation import questions
    from jstruct.supervision.aggregation import consensus
    from jstruct.supervision.auditing import audit

    def choices(name, flag):
        return set(COMMANDS[name].described()[flag].choices)

    assert choices("aggregate", "annotators") == set(consensus.KINDS)
    assert choices("aggregate", "method") == set(consensus.METHODS)
    assert choices("audit", "task") == set(audit.SUBJECTS)
    assert choices("suggest", "ranking") == set(questions.RANKINGS)
    trainers = [x for x in COMMANDS if x.startswith("train") and "template" in COMMANDS[x].values]
    templates = set().union(*(choices(name, "template") for name in trainers))
    assert templates == set(catalogue.names()) - {"bunsetsu-chunks"}


@pytest.mark.parametrize(
    ("task", "own", "foreign"),
    [
        ("segment", "vaporetto", "parser|tagger|phrase|brat|cabocha(?! --)|PER=3"),
        ("parse", "bunsetsu", "segmenter|tagger|phrase|brat|hierarchy"),
        ("phrase", "longest match", "parser|segmenter|hierarchy"),
        ("hmm", "Baum-Welch", "lbfgs|parser|penalty"),
    ],
)
def test_the_help_of_a_task_is_about_that_task(cli, task, own, foreign):
    text = cli("train", f"--task={task}", "--helpfull").out
    text = " ".join(re.sub(r"  --task=NAME.*?\)\n(?=  --)", "", text, flags=re.DOTALL).split())
    assert own in text and not re.findall(foreign, text)


@pytest.mark.parametrize(
    ("task", "kind"),
    [
        ("tag", settings.TaggerSettings),
        ("phrase", settings.PhraseSettings),
        ("spans", settings.SpanSettings),
        ("parse", settings.ParserSettings),
    ],
)
def test_the_default_that_is_shown_is_the_tasks_own(task, kind):
    shown = layout.meaning("l2", COMMANDS[f"train --task={task}"].described()["l2"])
    assert shown.endswith(f"(default: {kind.continuing({}, {}).l2:g})")


def test_help_fits_a_narrow_terminal_but_for_its_commands(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    lines = cli("train", "--helpfull").out.splitlines()
    assert max(len(line) for line in lines if not line.startswith("  jstruct ")) <= 70


def test_each_way_of_asking_for_help(cli):
    assert cli("help", "eval").out == cli("eval", "-h").out == cli("eval", "x", "--help").out
    assert cli("train", "--help", "--task", "hmm").out.startswith("Trains a hidden Markov model")
    assert re.findall(r"^  (\w+)  ", cli("--help").out, re.MULTILINE) == list(VERBS)


def test_an_alias_does_what_the_released_name_does(cli, model, write, tmp_path):
    assert cli("inspect", model, "--print_template") == cli("inspect", model, "--template")
    data, path = write("a X\nb Y\n"), tmp_path / "model"
    cli("train", data, f"--model={path}", "--feature-label-pairs", "all", "--weights=all")
    assert jstruct.load(path).settings["weights"] == "all"
    flags = f"--model={path}", "--stream", f"--stream_folder={tmp_path / 'absent'}"
    assert "absent" in cli("train", data, *flags, status=1).err


def test_an_alias_alone_counts_as_its_flag():
    values = command.load("distill", []).values
    options.parse("distill", values, ["--feature_label_pairs=observed"])
    assert options.given(values, values) == {"weights": "observed"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train x --model=m --weights=all --feature_label_pairs=observed", "the same flag"),
        ("train x --model=m --stream_folder=a --cache=b", "the same flag"),
        ("inspect m --print_template --notemplate", "the same flag"),
        ("train x --model=m --feature_label_pairs=some", "value of --feature_label_pairs"),
        ("train x --model=m --weights=some", "value of --weights"),
        ("train x --model=m --stream_foldr=a", "did you mean --stream_folder?"),
    ],
)
def test_a_mistake_with_an_alias(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2).err
