"""A log with no drive on the page, in Chromium."""

import json

import numpy as np
import pytest
from bench_rig import Gains, Plant, Rig, Sensor
from playwright.sync_api import expect
from support import run, write_log


@pytest.mark.slow
def test_the_gains_that_ran_stand_in_for_the_drive(tab, tmp_path):
    rig = Rig(Plant.of(2, [30], 4), ("", "", ""), (-50, 50), (0, 20), 1, Sensor(0.02, 0), 1.0, 600)
    setpoint, gains = rig.steps([0.05, 0.5], [8, 2]), Gains(1.0, 0.03, 0.0, 0.0)
    log = rig.record(np.random.default_rng(0), setpoint=setpoint, gains=gains)
    columns = log.time, log.setpoint, log.reading
    path = write_log(tmp_path / "log.csv", columns, "time,setpoint,temp")
    assert "Gains during the log" in tab.open(path)
    tab.type("logged_limits", -50, 50, form="reading")
    tab.type("logged_current", 1, 0.03, 0, form="reading")
    expect(tab.page.locator("#log-verdict")).to_contain_text("Tune →")
    tab.go("tune")
    tab.verdict("tune")
    expect(tab.page.locator("#tuning [name=current]").first).to_have_value("1")
    flags = "--limits", -50, 50, "--current", 1, 0.03, 0, "--json"
    found = json.loads(run("tune", path, *flags).stdout)["controller"]
    assert tab.gains() == pytest.approx([found["kp"], found["ki"], found["kd"]], rel=1e-5)
