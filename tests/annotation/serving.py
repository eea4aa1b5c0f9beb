"""A real server on this machine, and its page."""

import contextlib
import http.client
import json
import subprocess
import sys
from urllib.parse import urlsplit

from selenium.webdriver.support.ui import WebDriverWait


@contextlib.contextmanager
def annotate(*arguments, verb="annotate"):
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    program = [sys.executable, "-c", f"{listen}; from jstruct.cli.main import main; main()"]
    with subprocess.Popen(
        [*program, verb, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.kill()


def text(browser, selector):
    return (
        browser.execute_script("return document.querySelector(arguments[0])?.textContent", selector)
        or ""
    )


def expect(browser, selector, wanted):
    WebDriverWait(browser, 90, 0.05).until(lambda _: wanted in text(browser, selector))


def request(link, route, body=None):
    url = urlsplit(link)
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", url.port)) as connection:
        sent = None if body is None else json.dumps(body)
        headers = {"Content-Type": "application/json"}
        connection.request("POST" if sent else "GET", url.path + route, sent, headers)
        return json.loads(connection.getresponse().read())
