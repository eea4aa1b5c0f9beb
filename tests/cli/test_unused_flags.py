"""Every flag of `eval`, `predict` and `vote` has an effect, gets a warning or is refused."""

import importlib
import json
from dataclasses import fields
from pathlib import Path

import pytest
from absl import flags

import jstruct
from jstruct.cli import tasks, vote
from jstruct.cli.support import unused
from jstruct.cli.tasks import committees
from jstruct.config.settings import VoteSettings
from jstruct.corpus.phrases import Phrase
from jstruct.corpus.reading import Reader

STORED = Path(__file__).parents[1] / "released/version-1"
READING = " ".join(each.name for each in fields(Reader))
TEXT, CURVES, PROBABILITIES = "format encoding", "curves plot", "confidence marginals threshold"
# For each model, the flags that `eval` takes, and those that `predict` does.
TAKEN = {
    "tagger": (
        f"{READING} {CURVES} scheme strict valid decode hierarchy cost",
        f"{READING} {PROBABILITIES} nbest constrain valid decode view",
    ),
    "segmenter": (f"{TEXT} {CURVES}", f"{TEXT} {PROBABILITIES} nbest constrain"),
    "phrase-tagger": (
        f"{READING} {CURVES} dictionary",
        f"{READING} confidence nbest constrain dictionary json view",
    ),
    "longest-match": (
        f"{READING} {CURVES} dictionary",
        f"{READING} constrain dictionary json view",
    ),
    "parser": (f"{TEXT} {CURVES} threshold", f"{TEXT} {PROBABILITIES} nbest constrain json"),
    "parser-of-rules": (f"{TEXT} {CURVES}", f"{TEXT} constrain json"),
    "committee": (f"{TEXT} {CURVES} threshold", f"{TEXT} {PROBABILITIES} json"),
    "hmm": (TEXT, f"{TEXT} confidence"),
    "clusters": (TEXT, TEXT),
}

# The flags that ask for what a model cannot give, in `eval` and in `predict`. The rest only warn.
FIGURES = f"decode hierarchy cost threshold {CURVES}"
OUTPUTS = f"{PROBABILITIES} nbest constrain valid decode dictionary gazetteer json view"
HARMLESS = {"parser-of-rules": "confidence marginals", "longest-match": "confidence"}


def parsed(verb, *written):
    values = flags.FlagValues()
    importlib.import_module(f"jstruct.cli.{verb}").define(values)
    values([verb, *written])
    return values


def others(verb, taken):
    """Each of the verb's other flags, with a value that is not its default."""
    values = parsed(verb)
    return {
        name: f"--{name}" if values[name].boolean else f"--{name}=1"
        for name in values
        if name not in taken.split()
    }


@pytest.mark.parametrize("name", TAKEN)
def test_a_model_names_the_flags_that_it_has_no_use_for(cli, write, name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    arguments = write("a O\n"), f"--model={STORED / name}.model"
    model, (scoring, predicting) = jstruct.load(STORED / f"{name}.model"), TAKEN[name]
    uses = tasks.verbs(model).uses(model)
    assert {*uses.reading, *uses.evaluate} == set(scoring.split())
    assert {*uses.reading, *uses.predict} == set(predicting.split())
    figures = FIGURES.split() + (["scheme", "strict"] if model.kind == "phrase tagger" else [])
    outputs = set(OUTPUTS.split()).difference(HARMLESS.get(name, "").split())
    for verb, taken, refused, check in (
        ("eval", f"{scoring} json", figures, unused.in_scoring),
        ("predict", f"{predicting} output", outputs, unused.in_predicting),
    ):
        for flag, written in others(verb, f"{taken} model").items():
            if flag in refused:
                assert f"jstruct: --{flag} " in cli(verb, *arguments, written, status=2).err
                continue
            with pytest.warns(jstruct.JstructWarning, match=f"--{flag} has no meaning.*ignored"):
                check(parsed(verb, written), uses)


@pytest.mark.parametrize(
    ("verb", "data", "name", "idle"),
    [
        ("predict", "trees.cabocha", "parser-of-rules", "--confidence"),
        ("predict", "recipes.tsv", "longest-match", "--confidence"),
        ("predict", "recipes.tsv", "hmm", "--columns=0"),
        ("eval", "trees.cabocha", "parser-of-rules", "--strict"),
        ("eval", "recipes.tsv", "longest-match", "--valid"),
    ],
)
def test_an_idle_flag_gets_one_warning_and_changes_nothing(cli, verb, data, name, idle):
    arguments = verb, STORED / data, f"--model={STORED / name}.model"
    found = cli(*arguments, idle)
    assert found.out == cli(*arguments).out
    assert found.err.count("warning:") == found.err.count(idle.split("=")[0]) == 1


def test_a_phrase_tagger_takes_only_its_own_scheme(cli):
    arguments = "eval", STORED / "recipes.tsv", f"--model={STORED}/longest-match.model"
    found = cli(*arguments, "--scheme=iob2")
    assert (found.out, found.err) == (cli(*arguments).out, "")
    assert "--scheme has no meaning" in cli(*arguments, "--scheme=iobes", status=2).err


def test_each_use_of_vote_names_the_flags_of_the_others(cli, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trees, rows = STORED / "trees.cabocha", STORED / "recipes.tsv"
    always = " ".join(["model fit gold input", *(each.name for each in fields(VoteSettings))])
    for member, data, reading, more in ((trees, trees, TEXT, "json"), (model, rows, READING, "")):
        for use, taken in {
            (f"--fit={data}", "--model=new"): "json",
            (f"--gold={data}",): f"json output threshold {CURVES}",
            (f"--input={data}",): f"output {PROBABILITIES} {more}",
        }.items():
            for flag, written in others("vote", f"{always} {reading} {taken}").items():
                if flag == "json":
                    message = cli("vote", member, member, *use, written, status=2).err
                    assert "--json has no meaning" in message
                    continue
                uses = committees.uses(jstruct.Committee.of([member, member]))
                with pytest.warns(jstruct.JstructWarning, match=f"--{flag} has no meaning"):
                    vote._check_unused(uses, parsed("vote", *use, written))
    assert "--curves has no meaning" in cli("vote", trees, trees, "--curves").err
    jstruct.Committee.of([model, model]).save("saved")
    assert "got 1" in cli("vote", trees, "--model=saved", f"--gold={rows}", status=1).err
    assert "unknown format" in cli("vote", trees, trees, "--format=nonsense", status=1).err


def test_a_flag_that_spells_out_its_default_is_no_mistake(cli):
    arguments = "eval", STORED / "recipes.tsv", f"--model={STORED}/longest-match.model"
    assert cli(*arguments, "--decode=best", "--nostrict").out == cli(*arguments).out


def test_flags_that_depend_on_others(cli, write, segmenter_file):
    tags = write("a X X\n")
    assert "--columns has no meaning without a --model" in cli("eval", tags, "--columns=0").err
    assert "--strict has no effect" in cli("eval", tags, "--strict").err
    assert not cli("eval", write("a B-X B-X\n"), "--strict").err
    arguments = "predict", tags, f"--model={segmenter_file}", "--nbest=2", "--confidence"
    found = cli(*arguments)
    assert "are ignored" in found.err and found.out == cli(*arguments[:-1]).out


def test_a_phrase_with_no_confidence_at_all_is_not_a_certain_one(cli, write, monkeypatch):
    found = [[Phrase(0, 1, "a", "X", 0.0)]]
    monkeypatch.setattr(jstruct.PhraseTagger, "predict", lambda *_, **__: found)
    arguments = write("a B-X\n"), f"--model={STORED}/longest-match.model", "--curves", "--json"
    assert json.loads(cli("eval", *arguments).out)["curves"]["confidence"] == [[0, 1]]
