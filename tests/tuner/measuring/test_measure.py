"""A closed-loop log's figures and symptoms, with no model, against what made the log."""

import control
import numpy as np
import pytest
import real_machines
from after_logs import Machine, Pid
from support import SHARED, needs_shared

from plants.record import Record
from tuner.logs.read import read_records
from tuner.logs.reading import Reading
from tuner.measuring.measure import MOST_ROWS, measure, within
from tuner.measuring.noise import noise_floor
from tuner.models.summary.measured import signals_in

HEATER = Machine([1.0], [200.0, 54.0, 1.0], 2.0, 0.5, (0, 255), 100.0, 80.0, 0.05, 0.01)


def measured(time, setpoint, reading, drive, limits=None):
    step = float(time[1] - time[0])
    record = Record(time, drive, reading, np.arange(len(time)), step, setpoint=setpoint)
    return measure(signals_in(record, limits))


def under(gains, shares, machine=HEATER, paces=6):
    log = machine.log(Pid(*gains, machine), machine.held(shares, paces), seed=0)
    return measured(*log.values(), machine.limits)


def codes(found):
    return [each.code.removeprefix("measured-") for each in found.symptoms]


def second_order(damping, size, noise, rows=3000, seed=0):
    """A step from 20 at the 100th row, with python-control's own figures for it."""
    system, time = control.tf([1], [1, 2 * damping, 1]), 0.02 * np.arange(rows)
    answer = np.append(np.zeros(100), control.step_response(system, time[:-100]).outputs)
    reading = 20 + size * answer + np.random.default_rng(seed).normal(0, noise * abs(size), rows)
    setpoint = 20 + size * (np.arange(rows) >= 100)
    found = measured(time, setpoint, reading, 50 + setpoint - reading)
    return found, control.step_info(system, time[:-100])


@pytest.mark.parametrize("seed", range(8))
def test_a_moves_figures_are_python_controls_whatever_its_size_and_way(seed):
    rng = np.random.default_rng(seed)
    damping, size = rng.choice([0.45, 0.6, 0.9, 1.3]), (-1) ** seed * 10 ** rng.uniform(-2, 3)
    found, expected = second_order(damping, size, noise=0.001 * (seed % 3), seed=seed)
    (move,) = found.moves
    assert (move.start, move.end, move.time) == pytest.approx((20, 20 + size, 2.0))
    assert move.overshoot_percent == pytest.approx(expected["Overshoot"], abs=0.5)
    assert move.settling_time == pytest.approx(expected["SettlingTime"], rel=0.08)
    assert not found.symptoms and abs(found.holds[-1].offset) < 1e-3 * abs(size)


def test_noise_is_neither_an_overshoot_nor_a_reason_never_to_settle():
    found, expected = second_order(1.0, 10, noise=0.02)
    assert found.moves[0].overshoot_percent < 1.5 and not found.symptoms
    assert found.moves[0].settling_time == pytest.approx(expected["SettlingTime"], rel=0.2)


def test_a_load_long_after_a_move_is_no_part_of_it():
    time = np.arange(1000.0)
    reading = 10 * -np.expm1(-time / 10) + 3.0 * ((time > 600) & (time < 640))
    (move,) = measured(time, np.full(1000, 10.0), reading, 20 - reading).moves
    assert move.overshoot_percent == 0 and move.settling_time == pytest.approx(40, abs=1)


@pytest.mark.parametrize("rows_a_cycle", [3.3, 7, 50])
def test_an_oscillation_is_not_taken_for_noise(rows_a_cycle):
    swing = 5 * np.sin(2 * np.pi * np.arange(2000) / rows_a_cycle)
    noise = np.random.default_rng(0).normal(0, 0.1, 2000)
    assert noise_floor(swing + noise + 0.01 * np.arange(2000)) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("gains", "shares", "expected"),
    [
        ((3, 0.06, 8, 0.5, 1, 20), [0.5, 0.3], []),
        ((32, 0.5, 0, 0, 1, 20), [1.0], ["hunting"]),
        ((3, 0, 0, 0, 1, 20), [0.5, 0.7], ["offset"]),
        ((5, 0.02, 0, 0, 1, 250), [0.3, 0.6], ["tail"]),
        ((4, 0.25, 8, 0.5, 1, 1e9), [2.0], ["windup"]),
        ((3, 0.06, 8, 0.5, 1, 20), [3.0], ["saturated"]),
    ],
)
def test_each_symptom_is_named_and_no_other(gains, shares, expected):
    assert codes(under(gains, shares)) == expected


def test_hunting_has_the_size_and_the_pace_of_the_swing():
    time = np.arange(600.0)
    reading = 50 + 2 * np.sin(2 * np.pi * time / 40)
    found = measured(time, np.full(600, 50.0), reading, 100 - reading)
    assert found.symptoms[0].fields == pytest.approx(
        {"swing": 4, "period": 40, "lasts": 1}, rel=0.05
    )
    assert found.holds[0].swing == pytest.approx(4, rel=0.05) and not found.moves


def test_a_loop_that_rings_for_many_cycles_is_told_from_one_that_hunts():
    (symptom,) = second_order(0.08, 10, noise=0.001)[0].symptoms
    assert symptom.code == "measured-hunting" and not symptom.fields["lasts"]
    assert symptom.fields["period"] == pytest.approx(2 * np.pi, rel=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_a_wandering_load_is_no_hunting(seed):
    rng, time = np.random.default_rng(seed), np.arange(3000.0)
    wander = np.convolve(rng.normal(0, 0.05, 3199), np.exp(-np.arange(200) / 30), "valid")
    reading = 50 + wander + rng.normal(0, 0.02, 3000)
    assert not measured(time, np.full(3000, 50.0), reading, 100 - reading).hunts


def test_the_time_at_a_limit_and_the_drives_noise_are_those_of_the_log():
    log = HEATER.log(Pid(6, 0.1, 0, 0, 1, 20, HEATER), HEATER.held([1.5], 6), seed=0)
    found = measured(*log.values(), HEATER.limits)
    assert found.moves[0].time_at_limits == pytest.approx(0.5 * np.sum(log["drive"] > 253.7))
    assert found.holds[-1].drive_noise == pytest.approx(6 * HEATER.noise, rel=0.2)


def test_a_long_log_keeps_a_short_excerpt_that_still_shows_its_move():
    found, expected = second_order(0.6, 10, noise=0.0, rows=100_000)
    assert len(found.excerpt.time) <= MOST_ROWS
    (move,) = within(found, 0.5).moves
    assert move.overshoot_percent == pytest.approx(expected["Overshoot"], abs=0.2)
    assert move.band == 0.5 and move.settling_time < found.moves[0].settling_time


@needs_shared
def test_of_the_real_machines_only_the_two_runs_that_ring_raise_an_alarm():
    alarms = []
    for machine, runs in enumerate((real_machines.chamber_runs(), real_machines.peltier_runs())):
        for run in runs:
            time = run.period * np.arange(len(run.drive))
            if measured(time, run.setpoint, run.reading, run.drive, (0, 255)).hunts:
                alarms.append((machine, run.name))
    assert alarms == [(0, "run12"), (0, "run17")]


@needs_shared
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("geared_servo_hunting.csv", ["hunting", "sticking"]),
        ("sticky_valve.csv", ["hunting", "sticking"]),
        ("geared_servo.csv", ["tail"]),
        ("weak_bed.log", ["saturated"]),
        ("klippy_hot_end.log", []),
    ],
)
def test_the_shared_cases_show_what_is_wrong_with_them(name, expected):
    (record,) = read_records(SHARED / "cases" / name, Reading())
    assert codes(measure(signals_in(record, None))) == expected
