"""A program writes its own regions of the manual, and only from its standard setting."""

import re
import shutil
import subprocess
import sys

import pytest

from configs import prose
from experiments import harness, pages, programs
from experiments.corpus_sources import CORPORA
from jstruct.errors import InputError

ROOT = pages.DOCS.parent
REPORT = {"scores": "new \\1\n\n![A plot](plot.png)", pages.UNPUBLISHED: "![Another](more.png)"}


def region(mark, text="old"):
    return f"<!-- {mark} -->\n\n{text}\n\n<!-- end -->\n"


COMMAND, SCORES = region("prose: command"), region("prose: scores")


@pytest.fixture
def publish(tmp_path):
    """Publishes a report in a manual with these pages, and returns their new texts."""
    for name in ("docs/results", "docs/images"):
        (tmp_path / name).mkdir(parents=True)
    for name in ("plot.png", "more.png"):
        (tmp_path / name).write_text(name)

    def run(*texts, report=REPORT):
        paths = [tmp_path / f"docs/results/{k}.md" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        pages.publish("prose", report, "an abacus", tmp_path, tmp_path / "docs")
        return [path.read_text() for path in paths]

    return run


def test_only_the_programs_own_regions_are_rewritten(publish, tmp_path):
    others = region("peers: scores")
    [text] = publish(f"# Title\n{COMMAND}between\n{others}{SCORES}after\n")
    command = (
        "```sh\n"
        "python -m experiments.fetch --data_dir=data prodigy-drugs ud-ewt\n"
        "python -m experiments.prose --config=configs/prose.py --data_dir=data "
        "--workdir=runs/prose\n"
        "```\n\n"
        "Measured on an abacus."
    )
    scores = region("prose: scores", "new \\1\n\n![A plot](../images/plot.png)")
    assert text == f"# Title\n{region('prose: command', command)}between\n{others}{scores}after\n"
    assert publish(text) == [text]
    assert [x.read_text() for x in (tmp_path / "docs/images").iterdir()] == ["plot.png"]


def test_regions_may_be_empty_and_in_several_pages(publish):
    first, second = publish(COMMAND, "<!-- prose: scores -->\n<!-- end -->\n")
    assert "an abacus" in first and "A plot" in second


def test_a_report_with_nothing_for_the_manual_needs_no_mark(publish):
    assert publish("text", report={pages.UNPUBLISHED: "rows"}) == ["text"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COMMAND, "no page has the mark <!-- prose: scores -->"),
        (SCORES, "no page has the mark <!-- prose: command -->"),
        (COMMAND + SCORES + region("prose: gone"), "nothing for the mark <!-- prose: gone -->"),
        (COMMAND + SCORES + SCORES, "<!-- prose: scores --> stands more than once"),
        (COMMAND + "<!-- prose: scores -->\n", "0.md:6: <!-- prose: scores --> lacks its"),
        ("<!-- prose: scores -->\n" + COMMAND, "0.md:1: <!-- prose: scores --> lacks its"),
        (COMMAND + SCORES + "<!-- end -->\n", "0.md:11: <!-- end --> closes no region"),
    ],
)
def test_a_wrong_mark_is_named_and_nothing_is_written(publish, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        publish(text)
    assert (tmp_path / "docs/results/0.md").read_text() == text
    assert not any((tmp_path / "docs/images").iterdir())


def test_only_the_standard_setting_is_published():
    config = prose.get_config()
    assert harness.is_standard("prose", "configs/prose.py", config)
    assert harness.is_standard("prose", "/a:b/configs/prose.py:standard", config)
    assert not harness.is_standard("prose", "configs/prose.py:tiny", config)
    config.ewt = "dev"
    assert not harness.is_standard("prose", "configs/prose.py", config)


def test_a_run_goes_on_only_with_the_code_that_began_it(write, tmp_path):
    write("before", "source.py")
    for _ in range(2):
        harness.check_same_code(tmp_path / "run", tmp_path)
    write("after", "source.py")
    with pytest.raises(InputError, match="has changed since this run began"):
        harness.check_same_code(tmp_path / "run", tmp_path)


def test_the_command_in_a_page_rewrites_that_page(corpora, tmp_path):
    for name in ("experiments", "configs", "docs/results"):
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / "data").symlink_to(corpora)
    page = tmp_path / "docs/results/pipelines.md"
    page.write_text(COMMAND + SCORES)
    _, *command = programs.commands("prose").splitlines()[-2].split()
    for more, is_written in ((["--config.ewt=dev"], False), ([], True)):
        subprocess.run([sys.executable, *command, *more], cwd=tmp_path, check=True)
        assert ("| Token F1 |" in page.read_text()) == is_written


def test_each_page_has_the_commands_of_its_programs_and_the_machine_of_a_run():
    machine = r"\d+ cores? of .+, Python [\d.]+, JAX \S+"
    assert re.fullmatch(machine, harness.machine())
    for page in pages.DOCS.glob("results/*.md"):
        for program, regions in pages.marks(page).items():
            inside = page.read_text("utf-8")[dict(regions)[pages.COMMAND]]
            commands = re.escape(programs.commands(program))
            assert re.fullmatch(rf"{commands}\n\nMeasured on {machine}\.", inside.strip()), program
            assert all(page.read_text("utf-8")[x].strip() for _, x in regions), program


def test_every_program_is_listed_with_corpora_that_can_be_fetched():
    found = {
        ".".join(path.relative_to(ROOT / "experiments").with_suffix("").parts)
        for path in (ROOT / "experiments").rglob("*.py")
        if re.search(r"^    harness\.main\(", path.read_text("utf-8"), re.MULTILINE)
    }
    assert {name.removesuffix(".__main__") for name in found} == programs.CORPORA.keys()
    assert {x for name in programs.CORPORA for x in programs.corpora(name)} == CORPORA.keys()
    assert {"genia-term", "jfe", "wac"} < set(programs.corpora("benchmarks"))
