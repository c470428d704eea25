"""Dropping and pasting a log in Firefox, whose events differ from Chromium's."""

import shutil
import socket

import pytest
from browsing import PATIENCE_MS, served

driver = pytest.importorskip("marionette_driver", reason="It needs Python 3.12 or earlier")
By, Keys, Marionette, Wait = driver.By, driver.keys.Keys, driver.marionette.Marionette, driver.Wait

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not FIREFOX, reason="Firefox is not installed")]

# No driver can drag from the desktop. So the file is chosen in a spare field, and dropped from it.
SPARE_FIELD = """const field = Object.assign(document.createElement("input"), {type: "file"});
    document.body.append(field);
    return field;"""
DROP = """const dataTransfer = new DataTransfer(), [field] = arguments;
    dataTransfer.items.add(field.files[0]);
    field.remove();
    const sent = name => document.getElementById("drop").dispatchEvent(
        new DragEvent(name, {dataTransfer, bubbles: true, cancelable: true}));
    return ["dragover", "drop"].map(sent);"""
COPY_FROM = """const area = document.createElement("textarea");
    area.value = arguments[0];
    document.body.append(area);
    return area;"""


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    log = str(tmp_path_factory.mktemp("firefox") / "gecko.log")
    browser = Marionette(bin=FIREFOX, port=port, headless=True, gecko_log=log)
    try:
        browser.start_session()
        yield browser
    finally:
        browser.cleanup()


def test_a_log_is_dropped_and_another_is_pasted(firefox, log):
    def until(selector, words):
        def is_there(_):
            return words in firefox.find_element(By.CSS_SELECTOR, selector).text

        Wait(firefox, PATIENCE_MS / 1000).until(is_there, message=f"{selector} lacks {words}")

    with served() as (address, _):
        firefox.navigate(address)
        until("#examples", "A small oven")
        field = firefox.execute_script(SPARE_FIELD)
        field.send_keys(str(log))
        # Unless both are cancelled, Firefox leaves the page for the file.
        assert firefox.execute_script(DROP, [field], sandbox=None) == [False, False]
        until("#log-name", log.name)
        until("#log-verdict", "fit to tune on")

        area = firefox.execute_script(COPY_FROM, [log.read_text("utf-8")])
        area.send_keys(Keys.CONTROL, "a")
        area.send_keys(Keys.CONTROL, "c")
        firefox.execute_script("arguments[0].remove()", [area])
        keys = firefox.actions.sequence("key", "keyboard")
        keys.key_down(Keys.CONTROL).send_keys("v").key_up(Keys.CONTROL).perform()
        until("#log-name", "pasted.csv")
        until("#log-verdict", "fit to tune on")
