"""The page's addresses, and the guards in front of them."""

import contextlib
import importlib.util
import re
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import flask
import msgspec
import waitress

from firmware_bridge.messages import option
from tuner.errors import InputError
from tuner.logs.file import MAX_BYTES, too_large
from tuner.options.controllers import OWN_FILES, home_of_file
from tuner.ui import after_views, design_views, examples, log_views
from tuner.ui.asked import OPTIONS, Asked
from tuner.ui.desk import Desk
from tuner.ui.forms import NETWORK_SURFACE, RIG_SURFACE, TUNING_SURFACE, index_page
from tuner.ui.rig_offers import NETWORK
from tuner.ui.rig_panel import RigPanel
from tuner.ui.streaming import Watch, encoded, streamed

MAX_REQUEST_BYTES = 100_000
_VIEWS: dict[str, Callable[[Desk, Asked, Watch], Any]] = {
    "log": log_views.log,
    "model": log_views.model,
    "design": design_views.design,
    "pinned": design_views.pinned,
    "theory": design_views.theory,
    "front": design_views.front,
    "after": after_views.after,
    "report.html": design_views.report,
    "design.json": design_views.stored_design,
    "model.json": design_views.stored_model,
}
_HEADERS = {
    # Plotly sets styles inline, and the report's pictures are data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@contextlib.contextmanager
def serving(desk: Desk, bench: RigPanel, port: int = 0) -> Iterator[str]:
    """Serve the page on the loopback address alone, and yield its URL, which holds the token."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Cannot listen on {port}: {error.strerror}. Leave {option('listen')} out."
        ) from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    server = waitress.create_server(
        application(desk, bench, port, token),
        sockets=[listener],
        threads=24,
        max_request_body_size=MAX_BYTES + 1,
        channel_request_lookahead=1,  # Without it, a closed page goes unseen.
    )
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{port}/{token}/"
    finally:
        bench.close()


def application(desk: Desk, bench: RigPanel, port: int, token: str) -> flask.Flask:
    """Return the Flask application of the page and its requests.

    The secret `token` starts every path, since a cookie would also go to every other local server.
    """
    app, request = flask.Flask(__name__, static_folder=None), flask.request
    app.json.sort_keys = False  # type: ignore[attr-defined]
    hosts, static = {f"127.0.0.1:{port}", f"localhost:{port}"}, Path(__file__).parent / "static"
    plotly = importlib.util.find_spec("plotly")
    assert plotly and plotly.origin
    files = {path.name: path for path in static.iterdir()}
    files["plotly.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    views = _VIEWS | {"rig": bench.run}

    @app.before_request
    def guard() -> Any:
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin") not in (None, f"http://{host}"):
            return _refusal("This page answers only to its own address.", 403)
        if not secrets.compare_digest(request.path.split("/")[1].encode(), token.encode()):
            return _refusal("Open the whole address that tuner ui printed.", 403)
        return None

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.get(f"/{token}/")
    def index() -> str:
        return index_page()

    @app.get(f"/{token}/<name>")
    def file(name: str) -> Any:
        if name not in files:
            return _refusal("There is no such file.", 404)
        # Windows' registry may call a script plain text, which no browser runs.
        return flask.send_file(files[name], "text/javascript" if name.endswith(".js") else None)

    @app.get(f"/{token}/api/start")
    def start() -> Any:
        return {
            "choices": {key: each.type.choices for key, each in OPTIONS.items()},
            "examples": {name: example.title for name, example in examples.EXAMPLES.items()},
            "opening": desk.opening,
            "limit": {"bytes": MAX_BYTES, "message": str(too_large("{name}"))},
        }

    @app.get(f"/{token}/api/rigs")
    def rigs() -> Any:
        return bench.offers()

    @app.get(f"/{token}/api/pulse")
    def pulse() -> Any:
        return _as_json(bench.state())

    @app.get(f"/{token}/api/run")
    def run() -> Any:
        return _as_json(bench.record())

    @app.post(f"/{token}/api/checked")
    def checked() -> Any:
        bench.dismiss_alarms()
        return {"result": None}

    @app.post(f"/{token}/api/stop")
    def stop() -> Any:
        bench.stop()
        return {"result": None}

    @app.post(f"/{token}/api/upload")
    def upload() -> Any:
        name, data = request.args.get("name", ""), request.get_data()
        if name.endswith(".toml") or re.match(rb'\s*\{\s*"format"\s*:', data):
            remedy = "To start from a model or a project, give its name to tuner ui."
            return _refusal(
                f"{name} is one of loop-tuner's own files, and not a log. {remedy}", 400
            )
        if home_of_file(name) == OWN_FILES[".c"]:
            remedy = "To tune your own C, give it to tuner tune as the controller."
            return _refusal(f"{name} is code, and the page runs none. {remedy}", 400)
        return {"result": desk.add(name, data)}

    @app.get(f"/{token}/api/held/<key>")
    def held(key: str) -> Any:
        try:
            source = desk.source(key)
        except InputError as error:
            return _refusal(str(error), 404)
        return flask.Response(source.data, mimetype="application/octet-stream")

    @app.post(f"/{token}/api/example/<name>")
    def example(name: str) -> Any:
        if not (found := examples.EXAMPLES.get(name)):
            return _refusal("There is no such example.", 404)
        return {
            "result": {"logs": [desk.add(name, found.log().encode())], "options": found.options}
        }

    @app.post(f"/{token}/api/<name>")
    def view(name: str) -> Any:
        if name not in views:
            return _refusal("There is no such request.", 404)
        request.max_content_length = MAX_REQUEST_BYTES
        try:
            asked = msgspec.json.decode(request.get_data(), type=Asked)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            return _refusal(str(error), 400)
        is_gone = request.environ.get("waitress.client_disconnected", lambda: False)
        surface = TUNING_SURFACE
        if name == "rig":
            surface = NETWORK_SURFACE if asked.rig and asked.rig.port == NETWORK else RIG_SURFACE
        lines = streamed(lambda watch: views[name](desk, asked, watch), surface, is_gone)
        return flask.Response(lines, mimetype="application/x-ndjson")

    return app


def _as_json(value: Any) -> flask.Response:
    return flask.Response(encoded(value), mimetype="application/json")


def _refusal(message: str, status: int) -> tuple[dict[str, str], int]:
    return {"error": message}, status
