"""Nothing that the user made on the page is lost, or goes stale."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

HOT_END = "A printer's hot end"


def last_setpoints(tab):
    """Where each curve of the move ends, by its name."""
    ends = """() => document.querySelector("#panels .plot").data
        .filter(each => each.name && (each.yaxis ?? "y") === "y")
        .map(each => [each.name, each.y.at(-1)])"""
    tab.page.wait_for_selector("#pins:not([aria-busy])", state="attached")
    tab.page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
    return dict(tab.page.evaluate(ends))


def test_a_pin_is_named_follows_the_move_and_is_restored(tab):
    tab.example(HOT_END)
    pinned = tab.gains()
    tab.page.click("#pin")
    tab.page.get_by_label("Name of the pin").fill("calm")
    tab.page.keyboard.press("Tab")
    tab.type("to", 170)
    tab.page.select_option("[name=target]", "marlin")
    assert tab.gains() != pinned
    expect(tab.page.locator("#table")).to_contain_text("calm")
    assert last_setpoints(tab)["calm"] == pytest.approx(170, abs=1)
    assert "for klipper" in tab.page.inner_text("#table")
    tab.page.click("#pins >> text=Restore")
    assert tab.gains() == pinned
    tab.go("take")
    assert "pid_Kp" in tab.copied("Copy these lines")


def test_an_edit_outlasts_other_fields_and_is_had_back_by_undo(tuned):
    kp, ki, kd = tuned.gains()
    edited = [round(0.9 * kp, 2), ki, kd]
    tuned.page.locator("#gains input").first.fill(str(edited[0]))
    tuned.type("name", "oven")
    assert tuned.gains() == edited
    tuned.page.press("#slider", "Home")
    assert tuned.gains()[0] < edited[0]
    tuned.page.click("text=Undo dropping your edit")
    assert tuned.gains() == edited


def test_a_point_of_the_front_is_left_for_the_recommended_gains(tuned):
    recommended = tuned.gains()
    tuned.page.evaluate("import('./tune.js').then(tune => tune.choosePoint(2.2, 3))")
    assert tuned.gains() != recommended
    tuned.page.click("#recommended")
    assert tuned.gains() == recommended


def test_only_a_log_that_is_read_replaces_the_work_and_that_can_be_undone(tuned, log, tmp_path):
    gains = tuned.gains()
    tuned.page.click("#pin")
    (photo := tmp_path / "photo.csv").write_bytes(b"%PDF" + np.random.default_rng(0).bytes(9999))
    for bad in (photo, Path(__file__).parents[2] / "samples" / "model-format-1.json"):
        tuned.page.set_input_files("#file", bad)
        expect(tuned.page.locator("#open-problem")).to_contain_text(f"✕{bad.name}")
    tuned.page.evaluate("navigator.clipboard.writeText('1\\n2')")
    tuned.page.locator("[name=window]").first.press("Control+V")
    tuned.type("window", "", form="reading")
    assert tuned.page.inner_text("#log-name") == log.name

    tuned.example(HOT_END)
    assert tuned.page.locator("#pins .pin").count() == 0
    tuned.page.click("#undo-last")
    assert (tuned.gains(), tuned.page.locator("#pins .pin").count()) == (gains, 1)
    tuned.page.click("#pin")
    tuned.page.click("#redo-last")
    expect(tuned.page.locator("#log-name")).to_have_text("example-klippy.log")
    tuned.page.click("#undo-last")
    assert (tuned.gains(), tuned.page.locator("#pins .pin").count()) == (gains, 2)


def test_back_and_forward_move_between_the_steps(tuned):
    tuned.go("take")
    for move, step in (("go_back", "tune"), ("go_back", "log"), ("go_forward", "tune")):
        getattr(tuned.page, move)()
        expect(tuned.page.locator(f"#{step}")).to_be_visible()


def test_a_refused_tuning_leaves_no_gains_in_view(tuned):
    tuned.type("max_settling_time", 1)
    assert tuned.verdict("tune").startswith("✕")
    expect(tuned.page.locator("#gains")).to_be_hidden()
