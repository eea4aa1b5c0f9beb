"""The annotation page, in a real browser against a real server on this machine."""

import contextlib
import http.client
import signal
from urllib.parse import urlsplit

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import jstruct
from tests.annotation.serving import annotate, expect, text

MARKUP = "<b>&amp;</b>"


def press(browser, keys, count):
    webdriver.ActionChains(browser).send_keys(*keys).perform()
    expect(browser, "#count", f"{count} of")


def test_answering_undoing_retraining_and_resuming_after_a_kill(
    browser, segmenter_file, write, tmp_path
):
    raw, output = write(f"{MARKUP}猫が大福餅で寝る。\n"), tmp_path / "partial"
    words, dev = write("大福\n福餅\n寝る\n", "words"), write("犬 が 寝る\n", "dev")
    arguments = (
        raw,
        "--model",
        segmenter_file,
        "--words",
        words,
        "--output",
        output,
        "--dev",
        dev,
        "--retrain_every=2",
    )
    with annotate(*arguments) as (_, link):
        browser.get(link)
        expect(browser, "#questions .left", MARKUP)
        assert not browser.find_elements(By.CSS_SELECTOR, "main b")
        first = text(browser, "#questions .word")
        press(browser, "n", 1)
        assert output.read_text() == ""  # A lone "no" implies no label.
        press(browser, "u", 0)
        assert text(browser, "#questions .word") == first
        press(browser, "y", 1)
        assert first in jstruct.read_segmented(output)[0].words()
        press(browser, "y", 2)
        expect(browser, "#conflicts", "take back")
        assert output.read_text() == ""
        press(browser, "s", 3)
        expect(browser, "#model", "learnt from")
        assert "dev F1 100.00% → F1" in text(browser, "#model")
        loaded = browser.execute_script(
            "return performance.getEntriesByType('resource').map(x => x.name)"
        )
        assert all(name.startswith(link) for name in loaded)
    press(browser, "u", 3)
    expect(browser, "#problem", "Not saved")

    with annotate(*arguments, "--save_model", tmp_path / "adapted") as (server, link):
        browser.get(link)
        expect(browser, "#count", "3 of")
        browser.execute_script("document.querySelectorAll('#conflicts button')[1].click()")
        expect(browser, "#count", "2 of")
        assert first in jstruct.read_segmented(output)[0].words()
        server.send_signal(signal.SIGINT)
        assert server.wait() == 0
    assert first in jstruct.load(tmp_path / "adapted").segment(raw.read_text())


def test_choosing_labels_and_refusing_strangers(browser, model, write, tmp_path):
    output = tmp_path / "partial"
    arguments = write("3 garlic cloves\n"), "--format=words", "--model", model, "--output", output
    with annotate(*arguments, "--words", write("cloves", "words")) as (_, link):
        url = urlsplit(link)
        assert url.hostname == "127.0.0.1"

        def status(path, method="GET", body=None, **headers):
            with contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", url.port)
            ) as connection:
                connection.request(
                    method, path, body, {"Content-Type": "application/json", **headers}
                )
                return connection.getresponse().status

        answer = f"{url.path}answer", "POST"
        good = '{"place": [0, 2, 3], "verdict": "yes", "labels": ["O"]}'
        assert status(f"{url.path}state") == 200
        assert status("/") == status("/wrong/state") == 403
        assert status(url.path, Host="elsewhere.example") == 403
        assert status(*answer, good, Origin="http://elsewhere.example") == 403
        assert (
            status(*answer, good.replace("3", "9"))
            == status(*answer, good.replace("O", "X"))
            == 400
        )
        assert status(*answer, "[]") == 400

        browser.get(link)
        expect(browser, "#count", "0 of")
        press(browser, ["2", "/", "un", Keys.ENTER, Keys.ENTER], 1)
        assert output.read_text() == "3\t?\ngarlic\t?\ncloves\tB-FOOD|B-UNIT\n\n"
        assert browser.find_element(By.ID, "finished").is_displayed()
