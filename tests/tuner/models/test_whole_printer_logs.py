"""A printer's log as it comes: start macros, fans, restarts, warm starts and faults."""

from pathlib import Path

import numpy as np
import printers
import pytest
import real_printers
from klipper_sessions import session, true_response
from msgspec.structs import replace
from reference_data import SHARED
from support import needs_shared, run

import tuner
from tuner.designs.base.lookup import own_gains

HOT_END = printers.Heater(50, 2.0, 1.0, 12, 0.055, 0.035, 6e-4, 3.0, 240, 0.05, 0.05)
PTC = HOT_END._replace(power=110, droop=0.003, sensor_lag=1.5)
BED = printers.Heater(330, 80, 0.07, 600, 1.3, 0.5, 0.05, 7.0, 80, 0.09, 0.08)
THICK_BED = BED._replace(power=650, block=550, soak=9.0, soak_lag=130, target=105)
GAINS, BED_GAINS = (22.2, 1.08, 114), (55, 0.9, 850)

SESSIONS = {
    "a long standby, then a short print with the fan": (
        HOT_END,
        [(10, 0, 0), (900, 150, 0), (100, 240, 0), (300, 240, 1)],
    ),
    "a PTC that wipes its nozzle under the fan": (
        PTC,
        [(40, 170, 0), (40, 250, 0), (90, 130, 1), (60, 130, 0), (200, 240, 0), (200, 240, 1)],
    ),
    "a restart while hot": (HOT_END, [(5, 0, 0), (100, 150, 0), None, (20, 0, 0), (250, 240, 0)]),
    "a bed whose drive is mostly noise": (BED, [(900, 80, 0)]),
    "a thick bed": (THICK_BED, [(10, 0, 0), (1500, 105, 0)]),
}


def fitted(folder, heater, stages, gains=None, **more):
    gains = gains or (BED_GAINS if heater.is_bed else GAINS)
    (path := folder / "klippy.log").write_text(session(heater, gains, stages, **more))
    return tuner.fit(path)


def codes(result):
    return {notice.code for notice in result.notices}


def assert_is_the_heater(model, heater):
    """Near the crossover of a loop that is tuned on it, and in the drive that holds its target."""
    frequency = 1 / (heater.sensor_lag + heater.resistance * heater.cartridge)
    miss = np.log(model.plant.linear().response(frequency) / true_response(heater, frequency))
    assert (model.structure, model.warnings, model.move[1]) == ("printer", [], heater.target)
    assert abs(miss.real) < 0.1 and abs(np.degrees(miss.imag)) < 7


@pytest.mark.parametrize(("heater", "stages"), SESSIONS.values(), ids=SESSIONS)
def test_a_session_gives_the_heater_at_the_temperature_that_it_prints_at(heater, stages, tmp_path):
    assert_is_the_heater(fitted(tmp_path, heater, stages), heater)


def test_a_log_that_begins_warm_gives_the_heater(tmp_path):
    stages = [(300, 200, 0), (60, 0, 0), (250, 240, 0)]
    assert_is_the_heater(fitted(tmp_path, HOT_END, stages, skipped=280), HOT_END)


def test_the_fan_is_found_and_kept_out_of_the_losses(tmp_path):
    calm, fanned = (fitted(tmp_path, HOT_END, [(130, 240, 0), (200, 240, on)]) for on in (0, 1))
    assert ["cooling-changes" in codes(model) for model in (calm, fanned)] == [False, True]
    assert fanned.rest[0] == pytest.approx(calm.rest[0], rel=0.05)


def test_a_ptc_heats_up_in_the_time_that_is_promised(tmp_path):
    design = tuner.tune(
        fitted(tmp_path, PTC, SESSIONS["a PTC that wipes its nozzle under the fan"][1])
    )
    truth = printers.score(PTC, "klipper", GAINS, 0)
    assert design.current.metrics.settling_time == pytest.approx(truth.time, rel=0.1)


def test_every_heat_up_is_used_unless_one_is_named(tmp_path):
    stages = [(200, 240, 0), None, (900, 0, 0), None, (10, 0, 0), (200, 240, 0)]
    assert len(fitted(tmp_path, HOT_END, stages).records) == 2
    assert len(tuner.fit(tmp_path / "klippy.log", run=1).records) == 1


def test_gains_that_oscillate_in_the_log_are_replaced_and_refute_no_model(tmp_path):
    model = fitted(tmp_path, HOT_END, [(20, 0, 0), (400, 240, 0)], gains=(60, 12, 40))
    design = tuner.tune(model)
    assert {"measured-hunting", "current-hunts"} <= codes(design)
    assert "interference" not in codes(design)
    own = own_gains(design)
    assert printers.sensitivity_peak(HOT_END, "klipper", own) < 1.2 * design.requirements.ms


SHUTDOWN = "Heater extruder not heating at expected rate\n"


def with_failing_sensor(text, seconds=25):
    """The reading falls at full power, as when the thermistor drops out."""
    last = float(text.splitlines()[-1].split()[1].rstrip(":"))
    rows = (
        f"Stats {last + at:.1f}: gcodein=0 extruder: target=240 temp={240 - 3 * at:.1f} pwm=1.000\n"
        for at in range(1, seconds)
    )
    return text + "".join(rows) + SHUTDOWN


def test_a_heater_that_failed_after_its_heat_up_is_fitted_without_that_and_is_not_good(tmp_path):
    (path := tmp_path / "klippy.log").write_text(
        with_failing_sensor(session(HOT_END, GAINS, [(300, 240, 0)]))
    )
    model = tuner.fit(path)
    assert_is_the_heater(replace(model, warnings=[], notices=[], notes=[]), HOT_END)
    found = tuner.verdict(tuner.tune(model))
    assert found.grade == "poor" and "firmly seated" in str(found)


def test_a_failure_that_a_good_heat_up_followed_is_no_warning(tmp_path):
    good = session(HOT_END, GAINS, [(250, 240, 0)])
    (path := tmp_path / "klippy.log").write_text(with_failing_sensor(good) + good)
    model = tuner.fit(path)
    assert not model.warnings and "has heated up since" in " ".join(model.notes)


@pytest.mark.parametrize(("ending", "cause"), [(SHUTDOWN, "shut down"), ("", "stays near 25 °C")])
def test_a_dead_heater_is_refused_as_such(ending, cause, tmp_path):
    text = session(HOT_END._replace(power=0.0), GAINS, [(45, 240, 0)])
    (path := tmp_path / "klippy.log").write_text(text + ending)
    with pytest.raises(ValueError, match=cause):
        tuner.fit(path)


def test_unstable_gains_that_were_saved_after_the_heat_up_are_replaced(tmp_path):
    text = session(HOT_END, GAINS, [(250, 240, 0)]) + session(HOT_END, (200, 20, 5), [])
    (path := tmp_path / "klippy.log").write_text(text)
    design = tuner.tune(tuner.fit(path))
    assert "saved-unstable" in codes(design) and tuner.verdict(design).grade == "good"


def test_the_move_is_from_the_room_at_least_to_any_setpoint_and_the_rivals_follow(tmp_path):
    model = fitted(tmp_path, PTC, [(250, 240, 0)])
    for asked in ({"from_": 10, "to": 120}, {"setpoints": [120]}):
        design = tuner.tune(model, **asked)
        move, gain = design.requirements.move, abs(design.plant.linear().response(0.3))
        assert (move.start, move.end) == pytest.approx((25, 120), abs=0.3)
        assert gain > 1.15 * abs(model.plant.linear().response(0.3))
        rivals = [abs(rival.linear().response(0.3)) for rival in design.rivals]
        assert rivals == pytest.approx([gain] * len(rivals), rel=0.1)


def test_a_slow_beds_gains_allow_for_a_lag_that_its_log_cannot_show(tmp_path):
    thin = BED._replace(cartridge=30, resistance=0.01, sensor_lag=1.5, noise=0.03, target=60)
    own = own_gains(tuner.tune(fitted(tmp_path, thin, [(500, 60, 0)])))
    assert printers.sensitivity_peak(thin._replace(sensor_lag=3.0), "klipper", own) < 3


def test_a_printer_model_of_an_earlier_release_is_tuned_as_it_was():
    model = tuner.load(Path(__file__).parents[2] / "samples" / "model-printer-format-1.json")
    assert tuner.tune(model).current.metrics.settling_time == pytest.approx(156, rel=0.05)


def test_the_replay_of_real_logs_agrees_with_a_true_model_and_not_with_another(tmp_path):
    (path := tmp_path / "klippy.log").write_text(session(HOT_END, GAINS, [(250, 240, 0)]))
    (result,) = real_printers.of_log(path)
    assert result.is_served and result.replay.agrees
    (climb,) = real_printers.heat_ups(path)["extruder"]
    weaker = fitted(tmp_path, HOT_END._replace(power=40), [(250, 240, 0)])
    assert not real_printers.Replay(climb.logged, real_printers.replayed(climb, weaker)).agrees


@needs_shared
@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("start_macro.log", (22, 240)),
        ("strong_from_cold.log", (16, 265)),
        ("restart_then_heat.log", (30, 200)),
        ("klippy_dropout.log", (25, 200)),
    ],
)
def test_an_ordinary_heat_up_gets_gains_and_no_blame(name, move):
    design = tuner.tune(tuner.fit(SHARED / "cases" / name))
    warned = {notice.code for notice in design.notices if notice.severity == "warning"}
    assert tuner.verdict(design).grade == "good" and warned <= {"load-worse"}
    tuned_for = design.requirements.move
    assert (tuned_for.start, tuned_for.end) == pytest.approx(move, abs=0.5)


@needs_shared
def test_a_weak_bed_is_told_where_it_levels_off_and_is_tuned_below_that():
    refused = run("tune", SHARED / "cases/weak_bed.log")
    assert refused.exit_code == 2 and "levels off at 90." in refused.output
    assert run("tune", SHARED / "cases/weak_bed.log", "--to", 80).exit_code == 0


@needs_shared
def test_only_a_reading_that_jumps_at_steady_power_is_blamed_on_the_wiring():
    assert "interference" in codes(tuner.fit(SHARED / "cases/lamp_noise.log"))
    assert not tuner.fit(SHARED / "cases/marlin_serial.log").warnings


@needs_shared
def test_gains_that_were_set_after_the_heat_up_are_the_current_ones():
    machine = tuner.fit(SHARED / "cases/watermark_then_pid.log").machine
    assert machine.gains and not machine.gains_ran
