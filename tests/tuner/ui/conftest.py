import pytest
from browsing import CHROMIUM, Tab, chromium, served
from page_client import Client
from support import ordinary_log, write_log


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


@pytest.fixture
def tuned(tab, log):
    tab.open(log)
    tab.go("tune")
    tab.type("limits", 0, 100)
    tab.verdict("tune")
    return tab
