"""The shared logs that mislead a naive fit. Each gets its true model, or is refused by cause."""

import functools
import json
import re

import numpy as np
import pytest
from judge import Judge, sample
from reference_data import LOGS, SHARED
from support import compile_and_run, needs_shared, run

import tuner

pytestmark = [pytest.mark.slow, needs_shared]

CASES = SHARED / "cases"
BALANCE = [120], np.polymul([1, 0, -50], [0.01, 1]), 0.005
DRONE = [60], np.polymul(np.polymul([1, 1], [0.025, 1]), [1 / 628, 1]), 0.001
BELT = (
    [6e-4, 0.006, 24],
    np.polymul(
        np.polyadd(np.polymul([2e-4, 2e-3], [6e-4, 0.006, 24]), [3.6e-6, 0.0144, 0]), [5e-4, 1]
    ),
    0.0005,
)


@functools.cache
def fitted(name):
    return tuner.fit(CASES / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("still_cooling", (0.5, 60, 8)),
        ("drift", (0.5, 60, 8)),
        ("clock_jump", (0.5, 60, 8)),
        ("fan", (400, 100, 4)),
        ("relay_window", (80, 200, 8)),
        ("angle_wrap", (0.5, 0.3)),
        ("int16_wrap", (50_000, 0.15)),
        ("ramp_input", (2, 0.3)),
    ],
)
def test_the_true_lag_is_found_with_no_warning(name, truth):
    model = fitted(name)
    assert (model.structure, model.warnings) == ("fopdt", [])
    assert tuple(model.parameters.values())[: len(truth)] == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (
            "standing_setpoint",
            "setpoint never moved.*--input-before.*move the setpoint of temp by [\\d.]+",
        ),
        ("gap", "gap from 39 to 57 s.*between 100 and 0.*for 3\\d0 s"),
        ("sensor_floor", "end of its range, 40.*between 100 and 70"),
        ("sticky_valve", "valve sticks: OP must move by about [34]"),
    ],
)
def test_a_refusal_names_its_cause_and_an_experiment(name, cause, tmp_path):
    result = run("tune", CASES / f"{name}.csv", "--limits", 0, 255, "--out", tmp_path / "out")
    assert re.search(cause, " ".join(result.stderr.split()))
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])


def test_only_the_sticking_flow_loop_is_blamed_on_its_valve():
    sticking, sound = (tuner.fit(LOGS / f"dcs_{kind}.txt") for kind in ("stiction", "nostiction"))
    assert "valve sticks" in sticking.refusal
    assert (sound.refusal, sound.parameters["gain"] > 0) == (None, True)


def test_the_ovens_equations_are_found_unasked_and_tuned_on():
    model = fitted("oven")
    assert (model.structure, model.warnings, model.derived) == ("heater", [], ["gain"])
    assert model.rmse < 0.2
    assert model.parameters["gain"] == pytest.approx(model.to_control().dcgain())


@pytest.mark.parametrize(
    ("log", "gains", "within"),
    [
        (CASES / "two_heaters.csv", [[0.6, 0.05], [0.1, 0.3]], 0.005),
        (LOGS / "tclab_two_heaters.txt", [[0.55, 0], [0, 0.3]], 0.1),
    ],
)
def test_two_heaters_give_a_model_of_two_by_two(log, gains, within):
    model = tuner.fit(log)
    assert model.to_control().dcgain() == pytest.approx(np.array(gains), abs=within)
    assert "refused" not in [notice.code for notice in model.notices]


def test_a_short_step_after_a_wild_reading_keeps_its_sign():
    model = tuner.fit(LOGS / "reflow_step.log")
    assert (model.parameters["gain"], model.refusal) == (pytest.approx(4.85, rel=0.02), None)


@pytest.mark.parametrize(("name", "truth", "limit"), [("drone", DRONE, 500), ("belt", BELT, 1)])
def test_the_gains_hold_on_the_true_machine(name, truth, limit):
    tuned = tuner.tune(fitted(name), limits=(-limit, limit)).controller
    judge, gains = Judge(*truth, tuned.period), (tuned.kp, tuned.ki, tuned.kd, tuned.tf)
    assert judge.stable(*gains)
    assert judge.ms(*gains) < 1.2 * 1.4


def test_check_refuses_a_model_that_misses_why_the_robot_falls():
    model = tuner.fit(CASES / "balance.csv", model="ipdt", window=(0, 10))
    found = tuner.check(model, kp=1.5, ki=3, kd=0.12)
    assert found.metrics is None
    assert re.match(r"Refused.*not enough.*controller running", str(tuner.verdict(found)))


def test_two_seconds_of_flight_do_not_condemn_the_flown_gains():
    model = tuner.fit(CASES / "drone.csv", window=(0, 2))
    assert tuner.check(model, kp=1.2, ki=8, kd=0.02, limits=(-500, 500)).unmet == []


def test_the_header_keeps_the_true_robot_upright(tmp_path):
    flags = "--input", "voltage", "--output", "angle", "--limits", -12, 12, "--ms", 2
    assert run("tune", CASES / "balance.csv", *flags, "--out", tmp_path).exit_code == 0
    a, new, old, c, _ = sample(*BALANCE[:2], 0, 0.005)
    rows = [f"{{{', '.join(map(str, row))}}}" for row in np.column_stack([a, new + old, c])]
    angles = compile_and_run(
        tmp_path,
        f"""#include <stdio.h>
        #include "controller.h"
        int main(void) {{
            const double m[3][5] = {{{", ".join(rows)}}};
            double x[3] = {{0, 0, 0}}, late = 0;
            controller_t pid;
            controller_init(&pid);
            for (int k = 0; k < 2000; k++) {{
                double y = 0, next[3], shove = k < 40 ? 3 : 0.5;
                for (int i = 0; i < 3; i++) y += m[i][4] * x[i];
                for (int i = 0; i < 3; i++) {{
                    next[i] = m[i][3] * (late + shove);
                    for (int j = 0; j < 3; j++) next[i] += m[i][j] * x[j];
                }}
                for (int i = 0; i < 3; i++) x[i] = next[i];
                late = controller_step(&pid, 0, (float)y);
                printf("%g\\n", y);
            }}
        }}""",
    )
    assert 1 < np.abs(angles).max() < 5
    assert np.abs(angles[-200:]).max() < 1e-3


def test_a_second_input_on_the_command_line_counts_too():
    flags = "--input", "Q2", "--input", "Q1", "--output", "T1", "--json"
    (links,) = json.loads(run("fit", CASES / "two_heaters.csv", *flags).stdout)["links"]
    assert [link["input"] for link in links] == ["Q2", "Q1"]
