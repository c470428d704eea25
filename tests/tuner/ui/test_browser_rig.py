"""A rig's run from the page. The emulator's own trace says whether the drive is off."""

import subprocess
import sys
import time

import pytest
from browsing import served
from playwright.sync_api import expect

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """Its port, and a function that waits for its drive to be on, or to stay off."""
    trace = tmp_path_factory.mktemp("board") / "trace.csv"
    command = [sys.executable, "-m", "tuner", "rig", "emulate", "--plant", "0.4/(300*s+1)"]

    def until_drive(is_on):
        for _ in range(1200):
            drives = [float(row.split(",")[1]) for row in trace.read_text().split("\n")[1:-1][-20:]]
            if drives and (drives[-1] > 0 if is_on else not any(drives)):
                return
            time.sleep(0.05)
        pytest.fail(f"The drive is not {'on' if is_on else 'off'}")

    with subprocess.Popen([*command, "--trace", trace], stdout=subprocess.PIPE, text=True) as rig:
        try:
            yield rig.stdout.readline().strip(), until_drive
        finally:
            rig.kill()


def test_every_way_of_leaving_turns_the_drive_off(new_tab, board, tmp_path):
    port, until_drive = board

    def running():
        tab = new_tab(address, width=400, height=700)
        tab.go("rig")
        tab.page.select_option("[name=port]", port)
        assert tab.page.locator("[name=safe_range]").first.input_value() == ""
        for name, *values in (("safe_range", -5, 80), ("limits", 0, 255), ("period", 0.05)):
            tab.type(name, *values, form="rig-form")
        tab.page.click("[data-action=identify]")
        until_drive(True)
        return tab

    with served("--port", port, "--out", tmp_path) as (address, server):
        tab = running()
        tab.go("log")
        tab.page.mouse.wheel(0, 2000)
        expect(tab.page.locator("#stop")).to_be_in_viewport()
        tab.page.click("#stop")
        until_drive(False)
        tab.go("rig")
        assert tab.verdict("rig") == "Stopped. The drive is off."
        assert tab.page.evaluate("document.getElementById('rig-plot').data[1].y.length") > 0

        running().page.close()
        until_drive(False)
        expect(tab.page.locator("#stop")).to_be_hidden()

        other = running()
        expect(tab.page.locator("[data-action=tune]")).to_be_disabled()
        tab.page.keyboard.press("Escape")
        until_drive(False)
        assert other.verdict("rig").startswith("Stopped")

        tab = running()
        server.terminate()
        assert server.wait() == 0
        until_drive(False)
        assert "rig" not in tab.verdict("rig")


def test_an_emulated_rig_is_tuned_to_gains(tab):
    tab.go("rig")
    tab.type("trials", 2, form="rig-form")
    tab.page.click("text=Tune on the rig")
    assert "Tuned on the emulated machine" in tab.verdict("rig")
    assert "controller_step" in tab.copied("Copy controller.h")
    assert tab.page.locator("#rig-news li").count() > 1


def test_a_tclab_heats_only_once_its_hazard_is_accepted(tab):
    tab.go("rig")
    tab.page.select_option("[name=port]", "emulated tclab")
    tab.page.click("[data-action=identify]")
    assert "the heater stays on" in tab.verdict("rig")
    assert tab.page.evaluate("document.getElementById('rig-plot').data[1].y.length") == 0
    tab.page.click("text=Accept that, and go on")
    expect(tab.page.locator("#rig-verdict")).to_contain_text("Measured", timeout=120_000)
