"""The links of the Markdown files. `make docs` checks those of the site."""

import re

import pytest

from tests.manual import pages


@pytest.mark.parametrize("page", pages.PAGES, ids=pages.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles}


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("read 1,000 tokens\nmore\nall spans   80.00 [salt FOOD]", True),
        ("read 1,010 tokens all spans 81.5 [salt FOOD]\n", True),
        ("read 1,000 tokens\nall spans 75.00 [salt FOOD]", False),
        ("read 1,000 tokens\nall spans 80.00 [salt TOOL]", False),
        ("read 1,000 tokens\nall spans 80.00 [salt FOOD] and more", False),
    ],
)
def test_what_counts_as_the_output_that_a_page_shows(printed, agrees):
    assert pages.agrees("read 1,000 tokens\n...\nall spans 80.00 [salt FOOD]\n", printed) == agrees


def test_the_figures_of_the_readme_are_those_of_the_results():
    section = (pages.ROOT / "README.md").read_text("utf-8").split("## Figures")[1].split("\n## ")[0]
    rows = re.findall(r"^\| \[.*?\]\((.*?)\)(.*)", section, re.MULTILINE)
    assert len(rows) > 3
    for target, cells in rows:
        measured = re.findall(r"\d+\.\d+", (pages.ROOT / target).read_text("utf-8"))
        for figure in map(float, re.findall(r"\d+\.\d", cells)):
            assert any(abs(float(each) - figure) < 0.051 for each in measured), (target, figure)
