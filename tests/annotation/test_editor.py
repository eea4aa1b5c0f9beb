"""From prose to a model in the span editor, in a real browser against a real server."""

import json
import os
import re
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import WebDriverWait

import jstruct
from tests.annotation import stories
from tests.annotation.serving import annotate, expect, text

MARKUP = "<img src=x onerror=alert(1)>"
TYPES = "PERSON", "COMPANY"


@pytest.fixture(autouse=True)
def window(browser):
    browser.set_window_size(1100, 800)


def picture(browser, name):
    """Kept in the folder that JSTRUCT_SCREENSHOTS names, to be looked at."""
    if folder := os.environ.get("JSTRUCT_SCREENSHOTS"):
        browser.save_screenshot(str(Path(folder, f"{name}.png")))


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(x => x.textContent)"
    return browser.execute_script(script, selector)


def numbers(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(x => +x.dataset.token)"
    return browser.execute_script(script, f"#sentence {selector}")


def token(browser, number):
    return browser.find_element(By.CSS_SELECTOR, f".token[data-token='{number}']")


def type_keys(browser, *keys, shift=False):
    chain = ActionChains(browser, duration=0)
    if shift:
        chain.key_down(Keys.SHIFT).send_keys(*keys).key_up(Keys.SHIFT).perform()
    else:
        chain.send_keys(*keys).perform()


def click(browser, selector):
    browser.find_element(By.CSS_SELECTOR, selector).click()


def drag(browser, source, target):
    """By an offset, since the sentence is drawn anew when the button goes down."""
    a, b = source.rect, target.rect
    x, y = (
        b[at] - a[at] + (b[size] - a[size]) / 2 for at, size in (("x", "width"), ("y", "height"))
    )
    ActionChains(browser, 0).click_and_hold(source).move_by_offset(x, y).release().perform()


def answered(browser, count):
    expect(browser, "#count", f"{count} answer")


def labels(output):
    return [["|".join(x) or "?" for x in each.labels] for each in jstruct.read(output)]


class Keyboard:
    def __init__(self, browser):
        self.browser = browser

    def go_to(self, number):
        type_keys(self.browser, Keys.HOME)
        while number not in numbers(self.browser, ".token.selected"):
            type_keys(self.browser, Keys.RIGHT)

    def delete(self, number):
        self.go_to(number)
        type_keys(self.browser, Keys.DELETE)

    def mark(self, start, stop, kind):
        self.go_to(start)
        for _ in range(start + 1, stop):
            type_keys(self.browser, Keys.RIGHT, shift=True)
        type_keys(self.browser, str(TYPES.index(kind) + 1))

    def accept(self):
        type_keys(self.browser, Keys.ENTER)

    def finish(self):
        while self.browser.switch_to.active_element.get_attribute("id") != "finish":
            type_keys(self.browser, Keys.TAB)
        type_keys(self.browser, Keys.ENTER)


class Mouse:
    def __init__(self, browser):
        self.browser = browser

    def delete(self, number):
        token(self.browser, number).click()
        click(self.browser, "#delete")

    def mark(self, start, stop, kind):
        drag(self.browser, token(self.browser, start), token(self.browser, stop - 1))
        click(self.browser, f"#types button:nth-child({TYPES.index(kind) + 1})")

    def accept(self):
        click(self.browser, "#accept")

    def finish(self):
        click(self.browser, "#finish")


@pytest.mark.parametrize("hands", [Keyboard, Mouse])
def test_from_prose_to_a_model(hands, browser, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    person, count = hands(browser), 24
    with annotate(write(stories.PROSE, "news.txt"), f"--labels={','.join(TYPES)}") as (
        server,
        link,
    ):
        browser.get(link)
        expect(browser, "#prompt", "Mark every entity")
        for done in range(1, count + 1):
            said = numbers(browser, ".token.said")
            for number in numbers(browser, "mark:has(.said) .type"):
                person.delete(number)
            for start, stop, kind in stories.spans(texts(browser, "#sentence .token")):
                if set(said) & set(range(start, stop)):
                    person.mark(start, stop, kind)
            picture(browser, f"{hands.__name__}-{'first' if done == 1 else 'later'}")
            person.accept()
            answered(browser, done)
            if done == 12:
                expect(browser, "#model", "learnt from 1")
        assert text(browser, "#prompt") == "Is the underlined part right?"
        counts = list(map(int, texts(browser, "#types small")))
        person.finish()
        expect(browser, "#finished", "news.labelled.model")
        assert server.wait() == 0

    corpus = jstruct.read("news.labelled.jsonl")
    for sentence in corpus:
        pairs = zip(stories.labels(sentence.tokens), sentence.labels, strict=True)
        assert all(true in given for true, given in pairs if given)
    assert counts == [sum(x.labels.count((f"B-{kind}",)) for x in corpus) for kind in TYPES]
    assert any(() in sentence.labels for sentence in corpus)
    for model in (jstruct.load("news.labelled.model"), jstruct.Tagger.train("news.labelled.jsonl")):
        found = model.entities("On Monday, Ida Strand joined Borg Metals.")
        assert [x[2:4] for x in found] == [("Ida Strand", "PERSON"), ("Borg Metals", "COMPANY")]


@pytest.fixture
def guessed(write, tmp_path):
    """A sentence in which a gazetteer has guessed "Rob", and the arguments to annotate it."""
    prose, output = write("Then Rob Bryngelson met Vik Ltd in Oslo."), tmp_path / "out.jsonl"
    names = write("Rob\tPERSON\nOslo\tPERSON\nVik\tPERSON\n", "names.tsv")
    return output, (prose, "--labels=PERSON,COMPANY", f"--gazetteer={names}", f"--output={output}")


EDITED = [
    "O",
    "B-PERSON",
    "I-PERSON",
    "O",
    "B-COMPANY|B-PERSON",
    "I-COMPANY|I-PERSON",
    "O",
    "O",
    "O",
]


def test_every_edit_by_keyboard(browser, guessed):
    output, arguments = guessed
    with annotate(*arguments, "--retrain_every=0") as (_, link):
        browser.get(link)
        expect(browser, "#sentence", "Bryngelson")
        type_keys(browser, "s")
        expect(browser, "#count", "1 skipped")
        type_keys(browser, "u")
        expect(browser, "#prompt", "Mark every entity")
        type_keys(browser, Keys.RIGHT)
        type_keys(browser, Keys.RIGHT, Keys.UP, Keys.DOWN, shift=True)
        type_keys(browser, Keys.RIGHT, Keys.RIGHT)
        type_keys(browser, Keys.RIGHT, shift=True)
        type_keys(browser, "2", "o", "1", Keys.END, Keys.LEFT, "2", "u", Keys.DELETE)
        picture(browser, "edited")
        type_keys(browser, "a")
        answered(browser, 1)
        assert labels(output) == [EDITED]

        type_keys(browser, "b")
        expect(browser, "#prompt", "An earlier answer")
        type_keys(browser, Keys.END, "/", "CITY", Keys.ENTER)
        assert "CITY" not in text(browser, "#types")
        type_keys(browser, Keys.ENTER, shift=True)
        expect(browser, "#sentence", ".CITY")
        type_keys(browser, "u")
        assert labels(output)[0][7] == "B-CITY|I-CITY|O"  # It was not on offer.
        type_keys(browser, Keys.END, Keys.LEFT, "/", "ci", Keys.ENTER, Keys.ENTER)
        answered(browser, 2)
        assert labels(output) == [[*EDITED[:7], "B-CITY", "O"]]


def test_every_edit_by_mouse(browser, guessed):
    output, arguments = guessed
    with annotate(*arguments, "--retrain_every=0") as (_, link):
        browser.get(link)
        expect(browser, "#sentence", "Bryngelson")
        token(browser, 1).click()
        drag(browser, browser.find_element(By.CSS_SELECTOR, ".handle.end"), token(browser, 2))
        token(browser, 4).click()
        for name in ("end-later", "start-earlier", "start-later", "either"):
            click(browser, f"#{name}")
        click(browser, "#types button:nth-child(2)")
        Mouse(browser).delete(7)
        browser.find_element(By.ID, "name").send_keys("TYPO")
        click(browser, "#add")
        expect(browser, "#unused", "remove TYPO")
        click(browser, "#unused button")
        WebDriverWait(browser, 60).until(lambda _: "TYPO" not in text(browser, "main"))
        click(browser, "#all")
        answered(browser, 1)
        assert labels(output) == [EDITED]
        click(browser, "#back")
        expect(browser, "#prompt", "An earlier answer")
        click(browser, "#forward")
        expect(browser, "#finished", "That is all")
        click(browser, "#revert")
        answered(browser, 0)
        click(browser, "#pass")
        expect(browser, "#count", "1 skipped")
        assert output.read_text() == ""


def test_an_answer_fixes_only_the_underlined_part(browser, model, write, tmp_path):
    output, prose = tmp_path / "out.jsonl", write("Add 2 cups of flour, and 3 ripe quinces.")
    with annotate(prose, f"--model={model}", f"--output={output}") as (_, link):
        browser.get(link)
        expect(browser, "#meaning", "Accept says")
        said, guesses = numbers(browser, ".token.said"), numbers(browser, ".guess .token")
        assert guesses and not set(said) & set(guesses)
        picture(browser, "guesses")
        type_keys(browser, Keys.ENTER)
        expect(browser, "#count", "1 of 100")
        [row] = labels(output)
        assert [t for t, label in enumerate(row) if not re.search(r"[?|]", label)] == said
        type_keys(browser, "l")
        assert browser.find_element(By.ID, "list").is_displayed()
        type_keys(browser, "y")
        expect(browser, "#count", "2 of 100")


@pytest.mark.parametrize(
    ("name", "sentence", "onward", "marked"),
    [
        ("arabic", "زار أحمد علي مدينة القاهرة في عام 2020 مع Acme.", Keys.LEFT, "أحمد علي"),
        (
            "japanese",
            "𠮷田中さんは、きのう東京の大きな会社で長い時間をかけて話しました。",
            Keys.RIGHT,
            "田中",
        ),
        ("markup", f"A <b {MARKUP} &amp; {'x' * 90}.", Keys.RIGHT, "<b"),
    ],
)
def test_text_stays_as_written_in_a_narrow_window(
    name, sentence, onward, marked, browser, write, tmp_path
):
    output = tmp_path / "out.jsonl"
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": 340, "height": 760, "deviceScaleFactor": 1, "mobile": False},
    )
    arguments = write(sentence), "--format=text", f"--labels={MARKUP},人名", f"--output={output}"
    try:
        with annotate(*arguments) as (_, link):
            browser.get(link)
            expect(browser, "#prompt", "Mark every entity")
            assert text(browser, "#sentence") == sentence
            first, second = (token(browser, t).rect["x"] for t in (0, 1))
            assert (second < first) == (onward == Keys.LEFT)
            type_keys(browser, onward)
            type_keys(browser, onward, shift=True)
            type_keys(browser, "1")
            assert text(browser, "mark") == marked + MARKUP
            assert not browser.find_elements(By.CSS_SELECTOR, "img, main b")
            assert browser.execute_script("return document.documentElement.scrollWidth") <= 340
            picture(browser, name)
            type_keys(browser, Keys.ENTER)
            answered(browser, 1)
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    line = json.loads(output.read_text())
    assert (line["text"], line["labels"][1:3]) == (sentence, [f"B-{MARKUP}", f"I-{MARKUP}"])


def test_a_segmenters_words_are_corrected_in_the_editor(browser, segmenter_file, write, tmp_path):
    output = tmp_path / "partial"
    with annotate(write("大福餅が寝る\n"), "--model", segmenter_file, "--output", output) as (
        _,
        link,
    ):
        browser.get(link)
        expect(browser, "#prompt", "Is this one word")
        click(browser, "#switch")
        drag(browser, token(browser, 0), token(browser, 2))
        click(browser, "#types button")
        picture(browser, "segmenter")
        click(browser, "#accept")
        expect(browser, "#count", "1 of")
    assert output.read_text().startswith("大-福-餅|が")
