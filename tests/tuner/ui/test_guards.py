"""The page can heat things, so it answers only to its own tab, and runs and opens nothing."""

import http.client
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from support import run

from tuner.logs.file import MAX_BYTES
from tuner.ui.desk import Desk
from tuner.ui.rig_panel import RigPanel
from tuner.ui.server import serving

REQUESTS = [("GET", "/token/"), ("GET", "/token/api/start"), ("POST", "/token/api/stop")]


@pytest.mark.parametrize(("method", "path"), REQUESTS)
def test_only_its_own_host_origin_and_token_are_served(client, method, path):
    def status(path=path, **more):
        return client.send(path, method, **more).status_code

    assert status() == status(headers={"Origin": client.ROOT}) == 200
    assert status(base_url="http://localhost:8000") == 200
    for other in ("example.test:8000", "127.0.0.1:8001", "127.0.0.1.example.test:8000"):
        assert status(base_url=f"http://{other}") == 403
        assert status(headers={"Origin": f"http://{other}"}) == 403
    assert status(headers={"Origin": "null"}) == 403
    for wrong in ("", "/toke", "/tokens", "/tökén"):
        assert status(path.replace("/token", wrong)) == 403


def test_it_serves_only_its_own_files(client, log):
    assert client.send("/token/plotly.js", "GET").status_code == 200
    for name in ("../server.py", "..%2Fserver.py", "..%5Cserver.py", str(log)):
        assert client.send(f"/token/{name}", "GET", follow_redirects=True).status_code == 404


def test_no_request_runs_or_opens_a_file(client, log, tmp_path):
    script, ran = tmp_path / "law.py", tmp_path / "ran"
    script.write_text(f"open({str(ran)!r}, 'w')\n")
    held = client.upload(log.read_bytes())
    naming = "model", "type", "cost", "equations", "log", "expression", "validate", "notch", "out"
    for key in naming:
        assert "error" in client.ask("design", held, options={key: str(script)}), key
    assert "error" in client.ask("model", client.upload(script.read_bytes(), str(script)))
    assert "no longer held" in client.ask("model", str(log))["error"]
    assert "error" in client.ask("model", client.upload(b"", str(log)))
    rig = {"action": "identify", "port": str(script), "options": {"safe_range": [0, 9]}}
    assert "no such port" in client.ask("rig", rig=rig)["error"]
    rig |= {"port": "network", "address": str(script)}
    rig["options"]["setpoint"] = 5
    assert "not a web address" in client.ask("rig", rig=rig)["error"]
    assert list(tmp_path.iterdir()) == [script]


def test_code_is_never_taken(client):
    answer = client.send("/token/api/upload", data=b"int x;", query_string={"name": "pid.c"})
    assert "the page runs none" in answer.json["error"]


def test_a_stored_file_is_not_loaded(client):
    """It could name a file of equations."""
    model = (Path(__file__).parents[2] / "samples" / "model-format-1.json").read_bytes()
    assert "give its name to tuner ui" in client.send("/token/api/upload", data=model).json["error"]


@pytest.mark.parametrize(
    "body",
    [b"", b"[", b"[" * 50_000, b"\xff", b'{"logs": 1}', b'{"options": {"ms": "x"}}', b'{"x": 1}'],
    ids=range(7),
)
def test_a_malformed_request_is_refused(client, body):
    assert client.send("/token/api/design", data=body).status_code == 400


def test_it_listens_on_loopback_and_refuses_a_large_upload_unread(monkeypatch):
    made, create = [], socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda at: made.append(create(at)) or made[0])
    with serving(Desk(), RigPanel()) as address:
        parts = urlsplit(address)
        assert made[0].getsockname() == ("127.0.0.1", parts.port)
        connection = http.client.HTTPConnection(parts.netloc, timeout=30)
        length = {"Content-Length": str(MAX_BYTES + 2)}
        connection.request("POST", f"{parts.path}api/upload", headers=length)  # With no body.
        assert connection.getresponse().status == 413
        monkeypatch.undo()
        busy = run("ui", "--no-browser", "--listen", parts.port)
        assert (busy.exit_code, "Cannot listen" in busy.stderr) == (2, True)


def test_other_commands_load_nothing_of_the_page():
    code = "import sys, tuner.cli; print({'flask', 'waitress', 'tuner.ui'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
