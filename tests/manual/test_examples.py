"""The examples of each page run as they are written, in order, from an empty folder.

A command must print what the page shows, and pass the check of its verb. Python is a doctest.
"""

import doctest
import importlib
import os
import re
import shlex
import subprocess
from pathlib import Path

import jax
import pytest
from absl import flags

from jstruct.cli import options
from tests.manual import checks, pages, reader

# These would wait for other hosts, or for a person on another page. They have tests of their own.
ONLY_PARSED = "--coordinator", "--distributed", "--page", "--save_model"
ANSWERS = {"README": 200, "no-labels": 200}  # As many as those pages ask for.
SHEETS = "questions.csv", "findings.csv"
QUICK = "installing formats functions training templates exports segmenting migrating"


class Session:
    """A reader's shell and Python prompt."""

    def __init__(self, page, cli, request):
        self.page, self.cli, self.request, self.names = page, cli, request, {}
        self.tolerance = 0.03

    def run(self, example):
        if "FacebookAI/" in example.source:
            self.request.getfixturevalue("downloads")
        if example.language == "python":
            self.doctest(example.source)
        elif example.language == "py":
            exec(example.source, names := {})
            assert all(abs(x).max() > 0 for x in jax.tree.leaves(names["gradient"]["head"]))
        else:
            printed = "".join(map(self.command, example.source.split(" && ")))
            assert not example.shown or pages.agrees(example.shown, printed, self.tolerance), (
                printed
            )

    def doctest(self, source):
        test = doctest.DocTestParser().get_doctest(source, self.names, self.page.name, None, 0)
        report = []
        failed, attempted = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False)
        assert attempted and not failed, "".join(report)
        self.names = test.globs

    def command(self, line):
        words = shlex.split(line, comments=True)
        if words[0] in ("make", "pip", "source"):  # jstruct is already installed.
            return ""
        if words[0] == "cd":
            os.chdir(words[1])
            return ""
        if words[:3] == ["python", "-m", "experiments.fetch"]:
            Path("data").mkdir()
            for name in words[4:]:
                Path("data", name).symlink_to(self.request.getfixturevalue("corpora") / name)
            return ""
        if "jstruct" not in words:
            return subprocess.check_output(line, shell=True, text=True)
        verb, *arguments = words[words.index("jstruct") + 1 :]
        if "|" in words:
            Path("piped").write_bytes(subprocess.check_output(line.split(" | ")[0], shell=True))
            arguments.append("piped")
        if ">" not in arguments:
            return self.jstruct(verb, arguments)
        out = self.jstruct(verb, arguments[:-2])
        Path(arguments[-1]).write_text(out, "utf-8")
        return ""

    def jstruct(self, verb, arguments):
        if any(each.startswith(ONLY_PARSED) for each in arguments):
            values, module = flags.FlagValues(), importlib.import_module(f"jstruct.cli.{verb}")
            module.define(values, *([arguments] if verb == "train" else []))
            assert all(Path(each).is_file() for each in options.parse(verb, values, arguments))
            return ""
        if "--finetune" in arguments:  # It would take minutes with the real encoder.
            made_up = str(self.request.getfixturevalue("tiny_encoder"))
            arguments = [re.sub("FacebookAI/.*", made_up, each) for each in arguments]
        out = err = ""
        if verb == "annotate":
            reader.answer_on_the_page(arguments, ANSWERS.get(self.page.stem, 30))
            self.tolerance = 0.15  # A difference in rounding leads to other questions.
        else:
            out, err = self.cli(verb, *arguments)
        assert "warning" not in err.lower(), err
        given = dict(word[2:].partition("=")[::2] for word in arguments if word.startswith("--"))
        files = [word for word in arguments if not word.startswith("--")]
        checks.BY_VERB[verb](checks.Ran(files, given, out, err))
        if given.get("output") in SHEETS:
            reader.fill_in(given["output"])
        return err + out


def with_examples():
    """The commands of the results are experiments, whose tests are elsewhere."""
    for page in pages.PAGES:
        if pages.examples(page) and page.parent.name != "results":
            marks = [] if page.stem in QUICK.split() else [pytest.mark.slow]
            yield pytest.param(page, id=pages.name(page), marks=marks)


@pytest.mark.filterwarnings("ignore:.*predictions but no annotations")  # From `checks.convert`.
@pytest.mark.parametrize("page", list(with_examples()))
def test_the_examples_of_a_page(page, cli, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    session = Session(page, cli, request)
    for example in pages.examples(page):
        try:
            session.run(example)
        except AssertionError as error:
            error.add_note(f"in {pages.name(page)}: {example.source}")
            raise
