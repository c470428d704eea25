"""The page in Chromium, as a user drives it."""

import json
import re
import shlex

import numpy as np
import pytest
from browsing import served
from playwright.sync_api import expect
from reference_data import SHARED
from support import ordinary_log, run, write_log

from tuner.ui.asked import Asked
from tuner.ui.examples import EXAMPLES

slow = pytest.mark.slow


def by_command(log, *flags):
    found = json.loads(run("tune", log, "--limits", 0, 100, *flags, "--json").stdout)["controller"]
    return pytest.approx([found["kp"], found["ki"], found["kd"]], rel=1e-5)


def curves(tab, plot):
    return tab.page.evaluate("plot => document.querySelector(plot).data.map(t => t.name)", plot)


@pytest.mark.slow
def test_from_a_log_to_copied_gains(tuned, log, tmp_path, monkeypatch):
    tuned.page.select_option("[name=target]", "klipper")
    tuned.page.press("#slider", "ArrowRight")
    kp, *_ = tuned.gains()
    tuned.go("take")
    lines, command = tuned.copied("Copy these lines"), tuned.copied("Copy the command")
    assert float(re.search(r"pid_Kp: (\S+)", lines)[1]) == pytest.approx(kp, rel=1e-3)
    assert "--ms 1.5" in command
    monkeypatch.chdir(log.parent)
    assert lines in run(*shlex.split(command)[1:]).stdout
    export = tuned.download("controller.cfg", tmp_path)
    assert export.read_text() == (log.parent / "out" / export.name).read_text()


@slow
def test_a_printers_log_needs_nothing_typed(tab, tmp_path, monkeypatch):
    tab.page.click("text=A printer's hot end")
    tab.page.click("text=Tune →")
    tab.page.click("text=Take it away →")
    lines = tab.copied("Copy these lines")
    assert {"now", "new"} <= set(curves(tab, "#panels .plot"))
    monkeypatch.chdir(tmp_path)
    for name in ("project.toml", "example-klippy.log"):
        tab.download(name, tmp_path)
    assert all(line in run("tune", "project.toml").stdout for line in lines.splitlines()[2:3])
    assert lines.splitlines()[2] in tab.download("report.html", tmp_path).read_text()


@slow
def test_a_robots_log_leads_to_feedforward(tab):
    tab.page.click("text=A robot's elevator")
    tab.page.click("text=Tune →")
    tab.page.click("#tune-verdict >> text=Feedforward")
    assert "of its planned motion" in tab.verdict("tune")
    tab.go("take")
    constants = re.search(
        r"ElevatorFeedforward\(([^,]+), ([^,]+), ([^,]+),", tab.copied("Copy Con")
    )
    assert [*map(float, constants.groups())] == pytest.approx([0.3, 0.6, 5], rel=0.25)


@slow
def test_pasted_columns_are_corrected_and_a_part_is_dragged(tab):
    time, drive, output = ordinary_log()
    spoilt = output + 9 * (time > 700)
    rows = [",".join(map(str, row)) for row in np.transpose([time, drive, 2 * output, spoilt])]
    tab.page.evaluate("text => navigator.clipboard.writeText(text)", "\n".join(["t,u,y,b", *rows]))
    tab.page.keyboard.press("Control+V")
    expect(tab.page.locator("#model-rows")).to_contain_text("gain 1.4")
    tab.page.locator("[name=output]").first.select_option(label="b")
    tab.verdict("log")
    tab.page.locator("#log-plot [data-title=Zoom]").dispatch_event("click")
    expect(tab.page.locator("[name=drag][value=zoom]")).to_be_checked()
    tab.page.check("[name=drag][value=select]")
    box = tab.page.locator("#log-plot .nsewdrag").first.bounding_box()
    tab.page.mouse.move(box["x"] + 1, box["y"] + 50)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 50, steps=4)
    tab.page.mouse.up()
    expect(tab.page.locator("[name=window]").last).to_have_value(re.compile(r"^(59|60)\d"))
    assert "fit to tune on" in tab.verdict("log")
    assert re.search(r"gain 0\.(69|7)", tab.page.text_content("#model-rows"))
    assert {"measured", "model"} <= set(curves(tab, "#log-plot"))


@slow
def test_a_bad_file_says_why_and_the_next_one_works(tab, log, tmp_path):
    (bad := tmp_path / "photo.csv").write_bytes(b"%PDF" + np.random.default_rng(0).bytes(9999))
    assert tab.open(bad).startswith("✕photo.csv is a")
    with bad.open("wb") as file:
        file.truncate(200_000_001)
    tab.page.set_input_files("#file", bad)
    expect(tab.page.locator("#open-problem")).to_contain_text("over the limit of 200 MB")
    reports = (f"T:{20 + n:.2f} /200.00 B:20.00 /0.00 @:127 B@:0" for n in range(60))
    bad.write_text("\n".join(reports))
    tab.open(bad)
    tab.page.click("#log-verdict >> text=Seconds between rows")
    expect(tab.page.locator("[name=sample_time]")).to_be_focused()
    assert tab.open(log).startswith("✓")


@slow
def test_a_refused_log_shows_its_cause_and_gives_no_gains(tab, tmp_path):
    time, drive, output = ordinary_log()
    kept = (time < 8) | (time > 120)
    said = tab.open(write_log(tmp_path / "gap.csv", [time[kept], drive[kept], output[kept]]))
    assert said.startswith("✕This log is not enough") and "What to do" in said
    assert tab.page.locator("#log-plot .annotation").text_content().startswith("✕")
    tab.go("tune")
    assert tab.verdict("tune").startswith("✕")
    tab.go("take")
    assert tab.page.locator("#take pre:visible").count() == 0


@slow
def test_impossible_requirements_withdraw_the_gains(tuned):
    before = tuned.gains()
    for typed, words in ((1, "Relax one"), ("soon", "needs a number")):
        tuned.type("max_settling_time", typed)
        assert words in tuned.verdict("tune")
        tuned.go("take")
        assert tuned.page.locator("#take pre:visible").count() == 0
        tuned.go("tune")
    tuned.type("max_settling_time", "")
    assert tuned.gains() == before


@slow
def test_an_edit_is_judged_and_a_reload_loses_nothing(tuned):
    page, (kp, ki, kd) = tuned.page, tuned.gains()
    page.click("#pin")
    page.locator("#gains input").first.fill(str(10 * kp))
    assert "Unsafe" in tuned.verdict("tune")
    page.locator("#gains input").first.fill(f"{0.8 * kp:.2f}".replace(".", ","))
    page.click("#theory summary")
    tuned.verdict("tune")
    expect(page.locator("#table")).to_contain_text("pin A")
    before = tuned.verdict("tune"), page.inner_text("#table")
    assert "Poor. A requirement is missed: Ms" in before[0]
    page.reload()
    expect(page.locator("#table")).to_contain_text("pin A")
    assert (tuned.verdict("tune"), page.inner_text("#table")) == before
    assert {"new", "edited", "pin A"} <= set(curves(tuned, "#panels .plot"))
    expect(page.locator("#margins")).to_contain_text("Phase margin")
    page.click("#undo")
    assert tuned.gains() == [kp, ki, kd]


@slow
def test_a_late_answer_never_replaces_a_newer_one(tuned, log):
    held = []

    def hold(route):
        is_first = route.request.post_data_json["options"].get("ms") == 1.23
        held.append(route) if is_first else route.fallback()

    tuned.page.route("**/api/design", hold)
    tuned.type("ms", 1.23)
    expect(tuned.page.locator("#cancel")).to_be_visible()
    late = held[0].fetch()
    tuned.type("ms", 1.77)
    newer = tuned.gains()
    held[0].fulfill(response=late)
    tuned.page.evaluate("fetch('api/pulse')")
    assert tuned.gains() == newer == by_command(log, "--ms", 1.77)


@slow
def test_long_work_shows_progress_and_is_cancelled(tuned):
    before = tuned.gains()
    tuned.page.click("#more-tuning summary")
    tuned.page.select_option("#tuning [name=optimizer]", "cacm")  # Under the default it is brief.
    tuned.verdict("tune")
    tuned.page.select_option("[name=type]", "fuzzy")
    tuned.page.wait_for_selector("#busy progress[value]")
    tuned.page.dispatch_event("#cancel", "click")
    assert "Cancelled" in tuned.verdict("tune")
    tuned.page.select_option("#tuning [name=optimizer]", "")
    tuned.page.select_option("[name=type]", "")
    assert tuned.gains() == before


@slow
def test_one_end_of_the_limits_does_not_write_into_the_other(tab, log):
    tab.open(log)
    tab.go("tune")
    tab.verdict("tune")
    low, high = tab.page.locator("#tuning [name=limits]").all()
    low.fill("0")
    high.click()
    tab.page.keyboard.type("100")
    tab.page.keyboard.press("Tab")
    assert (high.input_value(), tab.gains()) == ("100", by_command(log))


@slow
def test_two_tabs_keep_their_own_work(tuned, log, address):
    first, tuned.page = tuned.page, tuned.page.context.new_page()
    tuned.page.goto(address)
    tuned.page.click(f"text={EXAMPLES['example-motor.csv'].title}")
    tuned.page.click("text=Tune →")
    assert "speed" in tuned.verdict("tune")
    tuned.page = first
    first.reload()
    assert tuned.gains() == by_command(log)


@slow
def test_a_server_that_has_gone_is_named_and_the_gains_stay(new_tab, log):
    with served(log) as (address, server):
        tab = new_tab(address)
        tab.page.click("text=Tune →")
        tab.page.click("text=Take it away →")
        server.kill()
        expect(tab.page.locator("#gone")).to_be_visible()
    assert "controller_step" in tab.copied("Copy controller.h")
    tab.go("tune")
    tab.type("ms", 1.23)
    assert "did not answer" in tab.verdict("tune")


@slow
def test_names_stay_text(tab, tmp_path):
    markup = "<img src=x onerror=alert(1)><a href=x>y"
    path = write_log(tmp_path / f"{markup}.csv", ordinary_log(), f"time,input,{markup}")
    tab.open(path)
    assert markup in tab.page.inner_text("#log-name")
    assert tab.page.locator("#log-plot .ytitle").text_content().endswith(markup[-8:])
    for step in ("tune", "take"):
        tab.go(step)
        assert markup in tab.verdict(step)
    assert tab.page.locator("img[src=x], a[*|href=x]").count() == 0


@slow
def test_the_keyboard_alone_reaches_the_gains(tab):
    def reach(wanted):
        for _ in range(60):
            tab.page.keyboard.press("Tab")
            if tab.page.locator(wanted).first.evaluate("found => found.matches(':focus')"):
                return tab.page.keyboard
        pytest.fail(f"Tab never reaches {wanted}")

    reach("text=A small oven").press("Enter")
    reach("text=Tune →").press("Enter")
    before = tab.gains()
    reach("#slider").press("End")
    assert tab.gains()[0] > before[0]
    reach("#gains input").press("ArrowDown")
    tab.verdict("tune")
    assert "edited" in tab.page.inner_text("#table")
    reach("#panels .plot").press("+")
    assert tab.page.evaluate("document.activeElement.layout.xaxis.range[0]") > 0
    reach("text=Take it away →").press("Enter")
    reach("text=Copy controller.h").press("Enter")
    assert "controller_step" in tab.page.evaluate("navigator.clipboard.readText()")


FAINTEST = """() => {
  const light = colour => colour.match(/[\\d.]+/g).slice(0, 3)
    .map(part => part / (colour.startsWith("color") ? 1 : 255))
    .map(part => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4))
    .reduce((sum, part, index) => sum + part * [0.2126, 0.7152, 0.0722][index], 0.05);
  const behind = each => {
    const own = getComputedStyle(each).backgroundColor;
    return own === "rgba(0, 0, 0, 0)" ? behind(each.parentElement) : own;
  };
  return Math.min(...[...document.querySelectorAll("p, label, button, td, .soft, .mark")]
    .filter(each => each.offsetWidth && !each.closest(".plot"))
    .map(each => light(getComputedStyle(each).color) / light(behind(each)))
    .map(ratio => Math.max(ratio, 1 / ratio)));
}"""


@slow
@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_step_fits_a_phone_and_has_contrast(new_tab, address, log, scheme):
    tab = new_tab(address, width=360, height=740, color_scheme=scheme)
    tab.open(log)
    for step in ("log", "tune", "take", "after", "rig"):
        tab.go(step)
        tab.verdict(step)
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 360, step
        assert tab.page.evaluate(FAINTEST) >= 4.5, step  # WCAG's level AA.


@slow
def test_mpc_asks_for_the_heaters_power(tab):
    tab.page.click("text=A printer's hot end")
    tab.page.click("text=Tune →")
    expect(tab.page.locator("[name=heater_power]")).to_be_hidden()
    tab.page.select_option("[name=target]", "kalico-mpc")
    tab.type("heater_power", 50)
    expect(tab.page.locator("#gains")).to_contain_text("block_heat_capacity", timeout=120_000)
    tab.go("take")
    assert "heater_power: 50" in tab.copied("Copy these lines")
    assert "--firmware-setting heater_power 50" in tab.copied("Copy the command")


@slow
def test_an_option_by_column_has_rows_that_reach_the_command(tab, log):
    tab.open(log)
    tab.go("tune")
    tab.page.click("#more-tuning summary")
    boxes = tab.page.locator("#tuning [name=loop]")
    for at, text in ((3, "speed"), (4, "pi"), (5, "0,002")):
        boxes.nth(at).fill(text)
    boxes.nth(5).blur()
    options = """async () => {
        const {tuning} = await import("./state.js");
        tuning.set("signal_limits", {current: [-5, 5]});
        return tuning.options;
    }"""
    found = tab.page.evaluate(options)
    assert found["loop"] == {"speed": ["pi", 0.002]}
    flags = "--signal-limits current -5 5 --loop speed pi 0.002"
    assert flags in Asked(options=found).command(["log.csv"])
    expect(tab.page.locator("#tuning [name=signal_limits]").nth(1)).to_have_value("-5")


@slow
def test_a_position_loop_gets_its_integral_from_the_link_in_its_note(tab):
    log = SHARED / "cases" / "geared_servo.csv"
    if not log.exists():
        pytest.skip("The shared cases are absent")
    tab.open(log)
    tab.go("tune")
    tab.type("limits", -255, 255)
    tab.verdict("tune")
    assert tab.gains()[1] == 0
    tab.page.click("text=“Controller: PID”")
    assert tab.gains()[1] > 0
