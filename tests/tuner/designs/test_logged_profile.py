"""What a log's own setpoint makes of the default job: a profile of ramps, or a typical step."""

from pathlib import Path

import control
import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import chirp, lfilter

import tuner
from plants.machine import Machine
from plants.record import Record
from tuner.designs.request.specify import specify
from tuner.models.summary.levels import typical_step
from tuner.models.summary.ramps import logged_profile

SAMPLES = Path(__file__).parents[2] / "samples"
TIME, AMBIENT, LIMITS = np.arange(900.0), 21.0, (0, 100)
CORNERS = [0, 30, 230, 380, 500, 600, 899], [21, 21, 42, 46, 60, 60, 35]
RAMPS = np.interp(TIME, *CORNERS)
STEPS = np.repeat([0.0, 3, 90, 0, 80, 83], 150)
OVEN = control.c2d(control.tf([0.6], [140 * 20, 160, 1]), 1.0)


def lagged(values, rows):
    kept = np.exp(-1 / rows)
    return values[0] + lfilter([1 - kept], [1, -kept], values - values[0])


def averaged(values, rows):
    return lfilter(np.ones(rows) / rows, 1, values).round(4)


def record(setpoint, lag=8, **more):
    output = lagged(setpoint, lag)
    return Record(TIME, setpoint, output, np.arange(len(TIME)), 1.0, setpoint=setpoint, **more)


def closed_loop(plant, setpoint, kp, ki, start=0.0, limits=LIMITS):
    """The log of a PI's loop round a sampled plant from python-control."""
    plant, rng, rows = control.ss(plant), np.random.default_rng(0), []
    state, integral = np.zeros(plant.nstates), 0.0
    for aim in setpoint:
        reading = start + (plant.C @ state).item() + rng.normal(0, 0.05)
        integral += ki * (aim - reading)
        drive = np.clip(kp * (aim - reading) + integral, *limits)
        state = plant.A @ state + plant.B[:, 0] * drive
        rows.append((drive, reading))
    drive, reading = np.transpose(rows)
    return {"time (s)": TIME, "setpoint": setpoint, "drive": drive, "measured": reading}


def codes(result):
    return {notice.code: notice for notice in result.notices}


@pytest.fixture(scope="module")
def oven():
    return tuner.fit(closed_loop(OVEN, RAMPS, 5, 0.03, AMBIENT))


@pytest.fixture(scope="module")
def design(oven):
    return tuner.tune(oven, limits=LIMITS)


@pytest.mark.parametrize(
    ("setpoint", "slack"),
    [(RAMPS, 0.05), (RAMPS.round(), 1.1), (np.repeat(RAMPS[::4], 4), 0.5)],
    ids=["exact", "whole degrees", "set every fourth row"],
)
def test_ramps_and_holds_are_kept_in_a_few_points(setpoint, slack):
    profile = logged_profile(record(setpoint))
    assert len(profile.time) <= 12
    assert np.interp(TIME, profile.time, profile.setpoint) == pytest.approx(RAMPS, abs=slack)


def test_switching_the_oven_on_and_off_is_no_part_of_its_profile():
    profile = logged_profile(record(np.where((TIME < 10) | (TIME > 550), 0, RAMPS)))
    assert (profile.setpoint[0], profile.setpoint[-1], profile.time[-1]) == (21, 60, 540)


def test_a_planned_motion_keeps_its_acceleration():
    profile = logged_profile(record(averaged(averaged(90.0 * (TIME >= 100), 300), 60)))
    assert max(profile.acceleration) == pytest.approx(90 / 300 / 60, rel=0.1)
    assert min(profile.acceleration) == pytest.approx(-90 / 300 / 60, rel=0.1)


NOISE = np.random.default_rng(0).normal(size=len(TIME))
NO_PROFILES = {
    "steps": record(STEPS),
    "stairs": record(TIME // 150),
    "filtered steps": record(lagged(lagged(STEPS, 20), 10).round(2)),
    "slewed steps": record(averaged(STEPS, 15), lag=40),
    "sine": record(np.sin(TIME / 60).round(2)),
    "chirp": record(chirp(TIME, 0.001, 900, 0.02, phi=-90)),
    "noisy": record(RAMPS + 0.3 * NOISE),
    "hand-turned": record(np.cumsum(np.abs(lagged(lagged(NOISE, 10), 10))).round()),
    "constant": record(np.ones(len(TIME))),
    "firmware": record(RAMPS, machine=Machine(target="klipper")),
}


@pytest.mark.parametrize("name", NO_PROFILES)
def test_other_setpoints_are_no_profile(name):
    assert logged_profile(NO_PROFILES[name]) is None


def test_a_log_of_ramps_is_tuned_along_them_from_its_ambient(design):
    asked, c = design.requirements, design.controller
    assert asked.goal == "profile" and asked.profile.start_input == pytest.approx(0, abs=1)
    assert "logged-profile" in codes(design) and not design.warnings

    z = control.tf([1, 0], [1], 1.0)
    integral, derivative = c.ki / (z - 1), c.kd * (z - 1) / ((c.tf + 1) * z - c.tf)
    loop = (c.b * c.kp + integral) * control.feedback(OVEN, c.kp + integral + derivative)
    error = control.forced_response(loop, TIME, RAMPS - AMBIENT).outputs + AMBIENT - RAMPS
    logged = closed_loop(OVEN, RAMPS, 5, 0.03, AMBIENT)["measured"] - RAMPS
    assert design.metrics.mean_tracking_error == pytest.approx(np.abs(error).mean(), rel=0.15)
    assert np.abs(error).mean() < 0.5 * np.abs(logged).mean()


@pytest.mark.slow
def test_feedforward_gains_about_what_was_offered(oven, design):
    offer, assisted = (
        codes(design)["better-structure"],
        tuner.tune(oven, limits=LIMITS, feedforward=True),
    )
    gained = design.metrics.mean_tracking_error / assisted.metrics.mean_tracking_error
    assert "--feedforward" in offer.message
    assert 0.7 < gained / offer.fields["factor"] < 2
    assert assisted.requirements.profile == design.requirements.profile


@pytest.mark.parametrize("job", [{"to": 50}, {"step": 5}, {"goal": "load"}, {"crossover": 0.003}])
def test_a_stated_job_overrides_the_logged_profile(oven, job):
    assert specify(oven, limits=LIMITS, **job).spec.requirements.profile is None


@pytest.mark.parametrize(("peak", "warns"), [(60, False), (90, True)])
def test_a_profile_is_out_of_reach_only_beyond_the_log(oven, peak, warns):
    weak = replace(oven, input_range=(0, 62))
    spec = specify(weak, limits=(0, 62), profile={"time": [0, 900], "setpoint": [21, peak]}).spec
    assert ("profile-out-of-reach" in codes(spec)) == warns


def test_a_profile_from_below_the_ambient_starts_at_the_ambient(oven):
    profile = {"time": [0, 900], "setpoint": [0, 50]}
    found = specify(oven, limits=LIMITS, profile=profile).spec.requirements.profile
    assert found.start_input == 0 and found.setpoint == pytest.approx([AMBIENT, 0, 50], abs=0.3)


@pytest.mark.slow
def test_the_design_is_stored_and_checked_on_a_log_with_or_without_ramps(oven, tmp_path):
    design = tuner.tune(oven, limits=LIMITS, current=(5, 0.03, 0))
    assert design.metrics.mean_tracking_error < design.current.metrics.mean_tracking_error / 2
    tuner.save(tmp_path, model=oven, design=design)
    assert (tuner.load(tmp_path / "model.json"), tuner.load(tmp_path / "design.json")) == (
        oven,
        design,
    )
    assert "Following the profile" in (tmp_path / "report.html").read_text()
    again = tuner.check(oven, design=design).metrics
    assert again.mean_tracking_error == pytest.approx(design.metrics.mean_tracking_error)
    assert tuner.check(replace(oven, profile=None), design=design).metrics.tracking_error is None


def test_a_stored_model_still_brings_its_profile():
    asked = specify(tuner.load(SAMPLES / "model-profile-format-1.json")).spec.requirements
    assert (asked.goal, asked.profile.time) == ("profile", CORNERS[0])


@pytest.mark.parametrize(
    ("setpoint", "step"),
    [
        (STEPS, (3, 90)),
        (lagged(STEPS, 10), (3, 90)),
        (20 + 10 * (TIME // 150), (20, 30)),
        (np.repeat([20.0, 60, 0], 300), (20, 60)),
        (np.sin(TIME / 60), None),
    ],
    ids=["with trims", "filtered", "stairs", "switched off", "sine"],
)
def test_the_typical_step_is_one_that_the_log_makes(setpoint, step):
    assert typical_step(record(setpoint)) == step


def test_a_position_loop_is_tuned_for_a_whole_step_of_its_log():
    axis, limits = control.c2d(control.tf([0.5], [5, 1, 0]), 1.0), (-10, 10)
    model = tuner.fit(closed_loop(axis, -STEPS, 0.15, 0, limits=limits))
    move = specify(model, limits=limits).spec.requirements.move
    assert (move.start, move.end) == (-3, -90)
    travelled = specify(replace(model, move_is_step=False), limits=limits).spec.requirements.move
    assert (travelled.start, travelled.end) == (-3, -46.5)
