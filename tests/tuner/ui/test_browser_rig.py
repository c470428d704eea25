"""A rig's run from the page. The emulator's own trace says whether the drive is off."""

import re
import shlex

import pytest
from browsing import served
from emulated_board import emulated_board
from page_walk import GIVE_UP_S, walked
from playwright.sync_api import expect
from support import run

pytestmark = pytest.mark.slow


@pytest.fixture
def board(browser, tmp_path):
    with emulated_board(tmp_path) as found:
        yield found


def start(tab, board):
    board.fill_in(tab)
    tab.page.click("[data-action=identify]")
    board.until(is_on=True)
    return tab


def test_every_way_of_leaving_turns_the_drive_off(new_tab, board, tmp_path):
    def running():
        return start(new_tab(address, width=400, height=700), board)

    with served("--port", board.port, "--out", tmp_path) as (address, server):
        tab = running()
        expect(tab.page.locator("#rig-plot")).to_be_in_viewport()
        tab.go("log")
        tab.page.mouse.wheel(0, 2000)
        expect(tab.page.locator("#stop")).to_be_in_viewport()
        tab.page.click("#stop")
        board.until(is_on=False)
        tab.go("rig")
        expect(tab.page.locator("#rig-verdict")).to_have_text(
            "Stopped, as you asked. The drive is off."
        )
        drive = tab.page.evaluate("document.getElementById('rig-plot').data[2].y")
        assert max(drive) > drive[-1] == 0
        assert tab.page.inner_text("#rig-heading").startswith("The last run")

        running().page.close()
        board.until(is_on=False)
        expect(tab.page.locator("#stop")).to_be_hidden()

        other = running()
        other.page.reload()
        board.until(is_on=False)
        expect(other.page.locator("#rig-verdict")).to_contain_text("was closed or reloaded")
        expect(other.page.locator("#gone")).to_be_hidden()

        tab = running()
        server.terminate()
        assert server.wait() == 0
        board.until(is_on=False)
        expect(tab.page.locator("#gone")).to_be_visible()


def test_a_second_tab_shows_the_run_and_a_lost_board_on_every_step(new_tab, board, tmp_path):
    with served("--port", board.port, "--out", tmp_path) as (address, _):
        watcher = new_tab(address)
        watcher.go("rig")
        start(new_tab(address), board)
        expect(watcher.page.locator("#rig-status")).to_contain_text(re.compile(r"step.*may be on"))
        expect(watcher.page.locator("#rig-verdict")).to_contain_text("The fields are locked")
        highest = watcher.page.locator("[name=safe_range]").last
        expect(highest).to_be_disabled()
        expect(highest).to_have_value("80")

        watcher.go("take")
        board.hang()
        expect(watcher.page.locator("#rig-alarm")).to_contain_text("not confirmed off")
        for step in ("log", "tune", "take", "after", "rig"):
            watcher.go(step)
            expect(watcher.page.locator("#rig-alarm")).to_be_in_viewport()
            assert "The drive is off" not in watcher.page.inner_text("body")
        assert board.is_on
        watcher.page.click("text=I have checked that it is off")
        expect(watcher.page.locator("#rig-alarm")).to_be_hidden()


def test_two_tabs_tell_the_truth_along_a_random_walk(browser, tmp_path):
    walk = walked(browser, tmp_path, seed=0, steps=20)
    assert walk.taken.keys() >= {"load", "run", "lose"}
    assert walk.compared and walk.wrong == []
    assert max(walk.lags)[0] < GIVE_UP_S


def test_a_tuning_outlives_its_tab_and_is_resumed(new_tab, tmp_path):
    with served("--out", tmp_path) as (address, _):
        first = new_tab(address)
        first.go("rig")
        first.type("trials", 4, form="rig-form")
        first.page.click("text=Tune on the rig")
        expect(first.page.locator("#rig-news")).to_contain_text("Trial 1")
        first.page.close()
        second = new_tab(address)
        second.go("rig")
        expect(second.page.locator("#rig-news")).to_contain_text("Trial 1")
        second.page.click("text=Resume the tuning")
        expect(second.page.locator("#rig-verdict")).to_contain_text("Tuned on the emulated")
        assert "esum" in second.page.inner_text("#rig-news")


def test_a_rigs_result_is_the_design_of_the_other_steps(tab, log, tmp_path, monkeypatch):
    tab.open(log)
    tab.go("rig")
    tab.type("trials", 2, form="rig-form")
    tab.page.click("text=Tune on the rig")
    expect(tab.page.locator("#rig-verdict")).to_contain_text("Tuned on the emulated")
    header = tab.copied("Copy controller.h")
    assert "controller_step" in header

    tab.type("trials", 2.5, form="rig-form")
    tab.page.click("text=Tune on the rig")
    expect(tab.page.locator("#rig-problem")).to_contain_text("“Trials” is 2.5. Give a whole")
    expect(tab.page.locator("#rig-result pre")).to_have_text(header)

    tab.go("take")
    assert tab.copied("Copy controller.h") == header
    monkeypatch.chdir(tmp_path)
    tab.download("rig-design.json", tmp_path)
    run(*shlex.split(tab.copied("Copy the command"))[1:])
    assert (tmp_path / "out" / "controller.h").read_text("utf-8") == header
    tab.go("tune")
    expect(tab.page.locator("#position")).to_have_text("As the rig left it")
    tab.type("max_overshoot", 3)
    expect(tab.page.locator("#position")).to_have_text("The recommended setting")
    tab.page.click("#undo-last")
    expect(tab.page.locator("#log-name")).to_have_text(log.name)


def test_a_tclab_heats_only_once_its_hazard_is_accepted(tab):
    tab.go("rig")
    tab.page.select_option("[name=port]", "emulated tclab")
    tab.page.click("[data-action=identify]")
    expect(tab.page.locator("#rig-problem")).to_contain_text("the heater stays on")
    assert "TCLab" not in tab.page.inner_text("#rig-heading")
    tab.page.select_option("[name=port]", "emulated marlin")
    expect(tab.page.locator("#rig-problem")).to_be_empty()  # The consent was for the other one.
    tab.page.select_option("[name=port]", "emulated tclab")
    tab.page.click("[data-action=identify]")
    tab.page.click("text=Accept that, and go on")
    expect(tab.page.locator("#rig-verdict")).to_contain_text("been measured")
