"""Running the annotation page until the person ends it."""

import importlib.util
import signal
import sys
import threading
from typing import TYPE_CHECKING

from jstruct.errors import InputError

if TYPE_CHECKING:
    from jstruct.annotation.server import Backend


def check() -> None:
    if importlib.util.find_spec("flask") is None:
        raise InputError("the page needs the `annotate` extra: run pip install flask")


def serve(session: "Backend", port: int | None) -> None:
    """Returns after the page's finish button or Ctrl-C, with the session stopped."""
    from jstruct.annotation import server

    try:
        running, link = server.serve(session, port or 0)
        print("Open this link, and keep it to yourself. Ctrl-C ends the server.", file=sys.stderr)
        print(link, flush=True)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        running.serve_forever()
    finally:
        session.stop()
