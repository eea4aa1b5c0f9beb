"""An audit's findings on the page."""

import os
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from jstruct import InputError
from jstruct.annotation.answers import Answer
from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Marked, Place
from jstruct.annotation.review import Review
from jstruct.supervision.auditing import audit
from jstruct.supervision.auditing.findings import Finding
from tests.annotation.serving import annotate, expect, text


def review(path, task, place, proposed):
    subject, *_ = audit.opened(path, None, task, None, {})
    given = subject.shown(*place, {})
    finding = Finding(*place, None, None, subject.text(*place), given, proposed, 0.5, "unlikely")
    return Review(subject, [finding], f"{path}.copy")


def test_an_edit_is_saved_resumed_and_taken_back(write):
    path, place = write("a B-X\nb I-X\nc I-X\nd B-Y\n"), Place(0, 3, 4)
    session = review(path, "tag", place, ("B-X",))
    with pytest.raises(InputError, match="another `jstruct audit`"):
        review(path, "tag", place, ("B-X",))
    for spans in ([Marked(2, 5, ("Y",))], [Marked(2, 4, ("Z",))]):
        with pytest.raises(InputError, match=r"within the sentence|choose a span's type"):
            session.answer(Edit(place, tuple(spans), ()))
    session.answer(Edit(place, (Marked(2, 4, ("Y",)),), ()))
    session.stop()

    session = review(path, "tag", place, ("B-X",))
    assert session.corrections() == {0: {0: ("O",), 1: ("O",), 2: ("B-Y",), 3: ("I-Y",)}}
    assert not session.view()["questions"]
    session.withdraw(session.view()["recent"][0]["number"])
    assert not session.corrections() and session.view()["questions"]
    session.stop()
    path.write_text("a O\n" * 4)
    with pytest.raises(InputError, match=r"jsonl:1: this answer is about another text"):
        review(path, "tag", place, ("O",))


@pytest.mark.parametrize(
    ("content", "task", "place", "proposed", "changes"),
    [
        ("a DT\nb NN\n", "tag", (0, 0, 1), ("NN",), {0: ("NN",)}),
        ("東京都 だ\n", "segment", (0, 0, 3), ("東京", "都"), {1: ("boundary",)}),
        (
            '{"units": ["a", "b", "c"], "heads": [2, 0, 2]}\n',
            "parse",
            (0, 0, 1),
            ("3",),
            {0: ("3",)},
        ),
    ],
)
def test_yes_takes_the_proposal_and_no_keeps_the_file(
    content, task, place, proposed, changes, write
):
    session = review(write(content), task, place, proposed)
    [question] = session.view()["questions"]
    session.answer(Answer(Place(*place), "no", (question["guess"],)))
    assert session.corrections() == {0: {}}
    session.answer(Answer(Place(*place), "yes", (question["guess"],)))
    assert session.corrections() == {0: changes}
    session.stop()


def test_accepting_keeping_and_editing_in_the_browser(browser, model, write, tmp_path):
    content = "".join(
        f"{k}  B-FOOD\r\ncups B-UNIT\r\n<b>flour</b> B-FOOD\r\n\r\n" for k in (2, 2, 2)
    )
    path, copy = write(content), tmp_path / "copy.txt"
    arguments = path, "--model", model, "--page", "--threshold=0.5", "--output", copy

    def press(keys, count):
        webdriver.ActionChains(browser).send_keys(*keys).perform()
        expect(browser, "#count", count)

    with annotate(*arguments, verb="audit") as (_, link):
        browser.get(link)
        expect(browser, "#finding", "data.txt:1 has B-FOOD")
        assert "<b>flour</b>" in text(browser, "#sentence")
        assert not browser.find_elements(By.CSS_SELECTOR, "main b")
        proposed = f"B-{text(browser, '#sentence .type')}"
        if folder := os.environ.get("JSTRUCT_SCREENSHOTS"):
            browser.save_screenshot(Path(folder, "review.png"))
        press([Keys.ENTER], "1 of 3, 1 corrected")
        press("s", "2 of 3, 1 corrected")
    with annotate(*arguments, verb="audit") as (server, link):  # After a kill.
        browser.get(link)
        expect(browser, "#count", "2 of 3")
        press([Keys.DELETE, Keys.ENTER], "3 of 3, 2 corrected")
        expect(browser, "#prompt", "No question is waiting")
        browser.find_element(By.ID, "finish").click()
        expect(browser, "#prompt", "Finished")
        assert server.wait() == 0
    first, second, third = content.split("2  B-FOOD")[1:]
    assert copy.read_bytes().decode() == f"2  {proposed}{first}2  B-FOOD{second}2  O{third}"
