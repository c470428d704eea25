import json
import shutil
from pathlib import Path

import control
import front_accuracy
import msgspec
import numpy as np
import pytest
from judge import Judge
from playwright.sync_api import expect, sync_playwright
from reference_data import pid_batch
from support import compile_and_run, needs_shared, run

import tuner
from tuner.designs.solving.front import knee

SAMPLES = Path(__file__).parents[2] / "samples"
SAMPLE = SAMPLES / "design-front-format-1.json"


@pytest.mark.slow
@needs_shared
def test_the_front_matches_single_tunings_and_the_reference():
    _, ratios, anchored = front_accuracy.compare(pid_batch()[10], "pi")
    assert len(ratios) >= 9
    assert [*ratios, anchored] == pytest.approx([1] * (len(ratios) + 1), abs=0.03)


def test_no_point_beats_another_and_each_keeps_its_limits():
    design = tuner.tune("exp(-s)/(2*s+1)", period=0.25, goal="load", pareto=True)
    judge, points = Judge([1], [2, 1], 1.0, 0.25), design.front.points
    gains = np.array([point.controller.gains[:4] for point in points])
    noise = gains[:, 0] + gains[:, 2] / (gains[:, 3] + 0.25)
    scores = np.column_stack([[(judge.load_iae(*g), judge.ms(*g)) for g in gains], noise])
    assert {point.noise_share for point in points} == {1, 0.5, 0.2}
    assert (scores[:, 1] <= [point.ms_limit for point in points]).all()
    assert not (scores[:, None] < scores).all(axis=2).any()
    relative = scores[:, 0] / design.metrics.load_iae
    assert [point.relative_iae for point in points] == pytest.approx(relative, rel=1e-3)


@pytest.mark.slow
def test_ms_limits_that_the_plant_cannot_reach_are_left_out():
    settings = {"period": 0.05, "controller": "pi", "goal": "load", "ms": 2.6}
    front = tuner.tune("exp(-0.3*s)/(s-1)", pareto=True, **settings).front
    assert 2.03 < min(point.ms_limit for point in front.points) < 2.6


def test_the_knee_is_where_the_curve_bends():
    point = tuner.load(SAMPLE).front.points[0]
    curve = [(1.2, 9), (1.3, 5), (1.4, 2), (1.6, 1.8), (2, 1.7)]
    assert knee([msgspec.structs.replace(point, ms_limit=m, relative_iae=c) for m, c in curve]) == 3


def test_pick_exports_that_point(tmp_path):
    point = json.loads(SAMPLE.read_text())["front"]["points"][7]
    result = run("export", SAMPLE, "--pick", 8, "--out", tmp_path)
    assert "Point 8 has an Ms limit of 1.8, above your 1.4" in result.stderr
    program = """#include <stdio.h>
        #include "controller.h"
        int main(void) {
            controller_t pid;
            controller_init(&pid);
            for (int k = 0; k < 2; k++) printf("%.9g\\n", controller_step(&pid, 1, 0));
        }"""
    first, second = compile_and_run(tmp_path, program).ravel()
    gains = point["controller"]
    expected = gains["kp"] * gains["b"], gains["ki"] * gains["period"]
    assert (first, second - first) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["export", SAMPLE, "--pick", 0], "at least 1"),
        (["export", SAMPLE, "--pick", 99], "the knee is"),
        (["export", SAMPLES / "design-format-1.json", "--pick", 1], "--pareto"),
        (["tune", "--plant", "1/(s+1)", "--scheduler", "local"], "Add --pareto"),
    ],
)
def test_bad_flags_name_the_remedy(arguments, cause):
    result = run(*arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.slow
def test_clicking_a_point_shows_its_gains_and_responses(tmp_path):
    design = tuner.load(SAMPLE)
    tuner.save(tmp_path, design=design)
    address, requests, errors = (tmp_path / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        details, curves = page.locator("#front table:visible"), "[id^=response-]:visible"
        expect(details).to_contain_text("The knee")
        for number, mark in ((2, "point"), (12, "noise")):
            page.click(f"#{mark}-{number} use")
            expect(details).to_contain_text(f"--pick {number}")
            expect(details).to_contain_text(f"kp {design.pick(number).controller.kp:.4g},")
            shown = {curve.get_attribute("id") for curve in page.locator(curves).all()}
            assert shown == {f"response-{number}-{name}" for name in ("setpoint", "output", "load")}
        page.focus("#point-3")
        page.keyboard.press("Tab")
        expect(details).to_contain_text("--pick 4")
    assert (requests, errors) == ([address], [])


@needs_shared
def test_a_rival_start_that_is_hopeless_at_first_is_followed():
    """The best start lies in a basin that is 13% worse for some seeds."""
    plant = pid_batch()[3]
    asked = {"delay": plant["delay"], "period": plant["dt"], "goal": "load", "ms": 1.3}
    system = control.tf(plant["num"], plant["den"])
    costs = [tuner.tune(system, seed=seed, **asked).metrics.load_iae for seed in range(8)]
    assert max(costs) < 1.01 * min(costs)


def test_every_seed_finds_the_better_of_two_derivative_filters():
    """A light filter is a local optimum here, 7% worse, which would put a kink in the front."""
    judge = Judge([1], [0.2, 1], 1.0, 0.02)
    heavy = 0.128, 0.316, 0.054, 0.209
    assert judge.ms(*heavy) <= 1.2
    for seed in range(3):
        design = tuner.tune("exp(-s)/(0.2*s+1)", period=0.02, goal="load", ms=1.2, seed=seed)
        assert judge.load_iae(*design.controller.gains[:4]) <= judge.load_iae(*heavy)
