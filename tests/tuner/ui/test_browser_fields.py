"""An error on the page leads to the field that mends it, and its plots show the point."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from machines_in_a_loop import cart_pole
from playwright.sync_api import expect
from support import ordinary_log, run, write_log

pytestmark = pytest.mark.slow


def layout(tab, path):
    return tab.page.evaluate(f"document.getElementById('log-plot')._fullLayout.{path}")


def test_an_ambiguous_decimal_mark_is_chosen_through_the_errors_link(tab, tmp_path):
    time, drive, output = ordinary_log()
    rows = zip(time, drive, output, strict=True)
    text = "".join(f"{t:.0f};{u:.0f};{y:.3f}\n".replace(".", ",") for t, u, y in rows)
    (path := tmp_path / "commas.csv").write_text(f"time;power;temperature\n{text}")
    assert tab.open(path).startswith("✕")
    tab.page.locator("#log-verdict .link").first.click()
    expect(tab.page.locator("[name=decimal]")).to_be_focused()
    tab.page.select_option("[name=decimal]", index=1)
    expect(tab.page.locator("#model-rows")).to_contain_text("gain")


def test_any_transfer_function_asks_for_its_order_in_a_field(tab, log):
    tab.open(log)
    tab.page.select_option("[name=model]", label="Any transfer function")
    expect(tab.page.locator("#log-verdict")).to_contain_text("✕")
    assert "--" not in tab.verdict("log")
    tab.page.click("#log-verdict >> text=Poles of a transfer function")
    expect(tab.page.locator("[name=order]")).to_be_focused()
    tab.type("order", 1, form="reading")
    expect(tab.page.locator("#log-verdict")).to_contain_text("Tune →")


def test_a_part_fills_the_plot_and_needs_only_one_end(tab, log):
    tab.open(log)
    tab.type("window", "", 300, form="reading")
    expect(tab.page.locator("#log-plot")).to_contain_text("the part in use")
    assert "needs 2 numbers" not in tab.verdict("log")
    assert layout(tab, "xaxis.range") == pytest.approx([0, 300], abs=31)


def test_zooming_rescales_the_reading(tab, log):
    tab.open(log)
    time, _, output = ordinary_log()
    tab.page.evaluate("Plotly.relayout('log-plot', {'xaxis.range': [200, 260]})")
    seen = output[(time >= 200) & (time <= 260)]
    tab.page.wait_for_function(
        "span => { const [low, high] = document.getElementById('log-plot')._fullLayout.yaxis.range;"
        " return high - low < span }",
        arg=2 * np.ptp(seen),
    )
    low, high = layout(tab, "yaxis.range")
    assert low <= seen.min() and seen.max() <= high


def test_every_column_can_be_seen(tab, tmp_path):
    time, drive, output = ordinary_log()
    names = [f"spare {n}" for n in range(8)]
    spares = np.random.default_rng(0).normal(size=(8, len(time)))
    header = ",".join(["time", *names, "power", "temperature"])
    tab.open(write_log(tmp_path / "wide.csv", [time, *spares, drive, output], header))
    tab.page.check("#every-column")
    for name in [*names, "power", "temperature"]:
        expect(tab.page.locator("#log-plot")).to_contain_text(name)


def test_a_name_that_looks_like_a_flag_stays_a_name(tab, tmp_path):
    tab.open(write_log(tmp_path / "log.csv", ordinary_log(), "time,power,temp --force x"))
    tab.go("tune")
    assert "temp --force x" in tab.verdict("tune")
    assert "force" not in " ".join(tab.page.locator(".link").all_inner_texts())


def test_a_thousand_with_a_comma_is_not_read_as_one(tuned):
    tuned.type("to", "1,000")
    assert "write 1000 or 1.000" in tuned.verdict("tune")


def test_feedforward_does_not_change_a_printers_firmware(tab):
    tab.example("A printer's hot end")
    tab.page.check("[name=feedforward]")
    assert "klipper, cannot run that controller" in tab.verdict("tune")


def test_a_fuzzy_controller_shows_its_parameters(tuned):
    tuned.page.select_option("[name=type]", "fuzzy")
    expect(tuned.page.locator("#parameters dd").first).to_be_visible()


def test_the_users_own_rules_are_tuned_as_the_command_tunes_them(tuned, log, monkeypatch):
    monkeypatch.chdir(log.parent)
    manual = (Path(__file__).parents[3] / "docs" / "fuzzy.md").read_text("utf-8")
    (rules := log.parent / "rules.fll").write_text(manual.split("```yaml\n")[1].split("```")[0])
    pid = tuned.gains()
    tuned.page.click("#pin")
    tuned.page.set_input_files("#file-rules", rules)
    tuned.page.click("#tune-verdict >> text=Inputs of your rules")
    tuned.type("fuzzy_inputs", "error,rate")
    tuned.type("fuzzy_output", "change")
    expect(tuned.page.locator("#parameters")).to_contain_text("power")
    expect(tuned.page.locator("#table")).to_contain_text("pin A")
    tuned.go("take")
    run(*shlex.split(tuned.copied("Copy the command"))[1:])
    written = (log.parent / "out" / "rules.fll").read_text()
    assert tuned.copied("Copy rules.fll") == written != rules.read_text()
    tuned.go("tune")
    tuned.page.click("#drop-rules")
    assert tuned.gains() == pid


def test_a_balancers_refusal_leads_to_state_feedback(tab, tmp_path):
    log = cart_pole(np.random.default_rng(11), drag=8)
    path = write_log(tmp_path / "cart.csv", list(log.values()), ",".join(log))
    assert "state feedback" in tab.open(path).lower()
    tab.page.click("#more-reading summary")
    with tab.page.expect_response("**/api/model"):
        tab.page.locator("[name=output]").nth(1).select_option(label="tilt")
    tab.go("tune")
    tab.verdict("tune")
    tab.page.select_option("[name=type]", "state-feedback")
    assert "Good" in tab.verdict("tune")
    assert tab.page.locator("#gains input").count() == 0
