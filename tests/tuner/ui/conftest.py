import json

import pytest
from browsing import CHROMIUM, Tab, chromium, served
from support import ordinary_log, write_log

from tuner.ui.bench import Bench
from tuner.ui.desk import Desk
from tuner.ui.server import application


class Client:
    """The page's requests, with no browser and no socket."""

    ROOT = "http://127.0.0.1:8000"

    def __init__(self, out):
        self.flask = application(Desk(), Bench(out=out), 8000, "token").test_client()

    def send(self, path, method="POST", **more):
        return self.flask.open(path, method=method, **{"base_url": self.ROOT} | more)

    def upload(self, data, name="log.csv"):
        answer = self.send("/token/api/upload", data=data, query_string={"name": name})
        return answer.json["result"]["id"]

    def ask(self, view, *logs, **asked):
        """The last line of the answer."""
        answer = self.send(f"/token/api/{view}", json={"logs": logs, **asked})
        return json.loads(answer.text.splitlines()[-1])


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    return Client(tmp_path_factory.mktemp("rig"))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "log.csv"
    return write_log(path, ordinary_log(), "time,power (%),temperature (°C)")


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with chromium() as found:
        yield found


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    with served("--out", tmp_path_factory.mktemp("out")) as (found, _):
        yield found


@pytest.fixture
def new_tab(browser):
    tabs = []

    def new(address, **looks):
        tabs.append(Tab(browser, address, **looks))
        return tabs[-1]

    yield new
    for each in tabs:
        each.page.context.close()
    assert [fault for each in tabs for fault in each.faults] == []


@pytest.fixture
def tab(new_tab, address):
    return new_tab(address)
