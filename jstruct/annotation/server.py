"""The annotation page's web server. It answers this machine's own browser, and nothing else."""

import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any, Protocol

import flask
from werkzeug.serving import BaseWSGIServer, make_server

from jstruct.annotation import edits
from jstruct.annotation.answers import Answer
from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Place
from jstruct.errors import InputError

HOST = "127.0.0.1"

_FILES = "page.css", "page.js", "editor.js", "list.js", "progress.js", "elements.js"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Backend(Protocol):
    """A `Session` or a `Review`."""

    def view(self) -> dict[str, Any]: ...
    def earlier(self, number: int) -> dict[str, Any]: ...
    def answer(self, answer: Answer | Edit) -> None: ...
    def withdraw(self, number: int) -> None: ...
    def add_type(self, name: str) -> None: ...
    def remove_type(self, name: str) -> None: ...
    def stop(self) -> None: ...


def serve(session: Backend, port: int = 0) -> tuple[BaseWSGIServer, str]:
    """A server on loopback that is ready to run, and the link with its token."""
    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on port {port}: {error}; choose another --port") from error
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # Its log would repeat the token.
    with listener:
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        app = application(session, token, port, lambda: server.shutdown())
        server = make_server(HOST, port, app, threaded=True, fd=listener.fileno())
    return server, f"http://{HOST}:{port}/{token}/"


def application(session: Backend, token: str, port: int, finish: Callable[[], None]) -> flask.Flask:
    """Every route is under the token, so the page's relative links carry it."""
    app = flask.Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 1 << 20
    hosts = {f"{HOST}:{port}", f"localhost:{port}"}

    @app.before_request
    def guard() -> None:
        # Another Host means DNS rebinding, and another Origin a page from elsewhere.
        headers = flask.request.headers
        origin = headers.get("Origin", f"http://{headers.get('Host')}")
        given = flask.request.path.split("/")[1]
        if headers.get("Host") not in hosts or origin != f"http://{headers['Host']}":
            flask.abort(403, "Only this server's own page may use it.")
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            flask.abort(403, "Open the whole link that the command printed.")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[dict[str, str], int]:
        return {"error": str(error)}, 400

    @app.get(f"/{token}/")
    @app.get(f"/{token}/<any({', '.join(map(repr, _FILES))}):name>")
    def page(name: str = "index.html") -> flask.Response:
        # Some systems register another type for scripts, and a browser refuses such a module.
        kind = "text/javascript" if name.endswith(".js") else None
        return flask.send_from_directory("page", name, mimetype=kind)

    @app.get(f"/{token}/state")
    def state() -> dict[str, Any]:
        return session.view()

    @app.post(f"/{token}/answer")
    def answer() -> dict[str, Any]:
        match flask.request.get_json():
            case {
                "place": [int(a), int(b), int(c)],
                "verdict": str(verdict),
                "labels": list(labels),
            }:
                session.answer(Answer(Place(a, b, c), verdict, tuple(sorted(map(str, labels)))))
                return session.view()
        raise InputError("an answer has a place, a verdict and labels")

    @app.post(f"/{token}/withdraw")
    def withdraw() -> dict[str, Any]:
        match flask.request.get_json():
            case {"number": int(number)}:
                session.withdraw(number)
                return session.view()
        raise InputError("name the answer by its number")

    @app.post(f"/{token}/edit")
    def edit() -> dict[str, Any]:
        match flask.request.get_json():
            case {
                "place": [int(a), int(b), int(c)],
                "spans": list(spans),
                "outside": list(outside),
                "offered": list(offered),
            } if all(type(t) is int for t in outside):
                said = tuple(sorted(map(edits.span, spans))), tuple(sorted(outside))
                session.answer(Edit(Place(a, b, c), *said, tuple(map(str, offered))))
                return session.view()
        raise InputError(
            "an edit has a place, spans, the tokens outside them, and the types offered"
        )

    @app.get(f"/{token}/answer/<int:number>")
    def earlier(number: int) -> dict[str, Any]:
        return session.earlier(number)

    @app.post(f"/{token}/type")
    def change_types() -> dict[str, Any]:
        match flask.request.get_json():
            case {"name": str(name)}:
                session.add_type(name.strip())
                return session.view()
            case {"remove": str(name)}:
                session.remove_type(name)
                return session.view()
        raise InputError("a type has a name")

    @app.post(f"/{token}/finish")
    def end() -> flask.Response:
        flask.request.get_json()  # A plain form cannot send this.
        response = flask.jsonify(session.view())
        response.call_on_close(finish)
        return response

    return app
