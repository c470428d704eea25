"""A blackbox log gives the same flight in either resolution, and only the gains that it shows."""

import machine_files as files
import numpy as np
import pytest
from msgspec.structs import replace
from reference_data import SHARED
from support import needs_shared

import tuner
from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records

FLIGHT = files.flight()
IN_THE_AIR = slice(500, -500)


def read(text, **flags):
    return read_records(LogFile("log", text.encode()), Reading(**flags))[0]


@pytest.mark.parametrize("p", [10, 45, 125, 240])
@pytest.mark.parametrize("counts", [1, 10])
@pytest.mark.parametrize("explorer", [False, True])
def test_the_resolution_is_told_whatever_the_gains(p, counts, explorer):
    flight = FLIGHT * [1, p / 45, 1, 1, 1, 1]
    text = files.blackbox_csv(
        flight, explorer, counts=counts, blackbox_high_resolution=int(counts == 10)
    )
    record = read(text)
    assert record.output == pytest.approx(flight[IN_THE_AIR, 5], abs=0.5 / counts)
    assert record.setpoint == pytest.approx(flight[IN_THE_AIR, 4], abs=0.5 / counts)


@pytest.mark.parametrize("counts", [1, 10])
def test_idling_on_the_ground_is_left_out_in_either_resolution(counts):
    flight = files.flight(rows=6000)
    throttle = np.where(np.arange(6000) < 2500, 1000, 1400)
    record = read(files.blackbox_csv(flight, throttle=throttle, counts=counts))
    assert record.output == pytest.approx(flight[3000:-500, 5], abs=0.5)


def test_without_settings_or_throttle_only_a_high_p_shows_the_resolution():
    assert read(files.blackbox_csv(FLIGHT, throttle=None)).machine.gains[0] == 45
    with pytest.raises(LogError, match="whether its rates are in tenths"):
        read(files.blackbox_csv(FLIGHT, throttle=None, counts=10))


@needs_shared
def test_the_shared_flight_is_the_same_in_both_resolutions():
    ordinary, high = (
        read_records(SHARED / "cases" / f"blackbox_{name}.csv", Reading())[0]
        for name in ("ordinary", "high_resolution")
    )
    assert (high.machine, high.machine.gains) == (ordinary.machine, (125, 100, 70))
    for name in ("time", "input", "output", "setpoint"):
        assert np.array_equal(getattr(high, name), getattr(ordinary, name))


@pytest.mark.parametrize(("axis", "output", "limit"), [(0, "roll", 1000), (2, "yaw", 150)])
def test_the_pid_sum_has_the_stated_limit(axis, output, limit):
    flight = FLIGHT * [1, 8, 1, 1, 1, 1]
    text = files.blackbox_csv(flight, True, axis, pidSumLimit=1000, pidSumLimitYaw=150)
    record = read(text, output=output)
    assert (record.machine.limits, np.abs(record.input).max()) == ((-limit, limit), limit)


def test_blackbox_decodes_saved_headers_can_stand_above_its_rows():
    headers = (
        'fieldname, fieldvalue\nField I name,"loopIteration,time,axisP[0],gyroADC[0]"\n'
        'Firmware revision,"Betaflight 4.5.1 (77d01ba3b) STM32F405"\nyawPID,"67,144,0"\n'
        'yaw_lowpass_hz,"70"\npidsum_limit_yaw,"900"\nblackbox_high_resolution,"0"\n'
    )
    machine = read(headers + files.blackbox_csv(FLIGHT, axis=2), output="yaw").machine
    assert (machine.gains[:2], machine.limits) == ((67, 144), (-900, 900))
    assert (machine.settings["yaw_lowpass_hz"], machine.settings["max_gain"]) == (70, 250)


@pytest.mark.parametrize(
    ("revision", "most"), [("4.2.11 (948ba6339)", None), ("4.3.0", 250), ("2025.12.1", 250)]
)
def test_gains_over_200_need_a_version_that_takes_them(revision, most):
    stated = {"Firmware revision": f"Betaflight {revision} STM32F7X2"}
    assert read(files.blackbox_csv(FLIGHT, True, **stated)).machine.settings.get("max_gain") == most


@pytest.mark.parametrize("hertz", [60, 100, np.inf])
def test_yaws_filter_and_gains_are_worked_out_from_its_terms(hertz):
    flight = files.flight((45, 40, 20), p_hz=hertz, i_factor=2.5)
    machine = read(files.blackbox_csv(flight, axis=2), output="yaw").machine
    assert machine.gains == pytest.approx((45, 40, 20), rel=0.05)
    assert machine.settings.get("yaw_lowpass_hz", np.inf) == hertz


@pytest.mark.parametrize("term", [1, 2, 3], ids=list("PID"))
@pytest.mark.parametrize("seed", range(3))
def test_a_gain_that_varied_in_flight_is_unknown_unless_it_is_stated(term, seed):
    """As under TPA, a mixer that saturates, or dynamic D."""
    flight = files.flight(seed=seed)
    share = np.where(np.arange(len(flight)) // 130 % 2, 0.3, 1.0)
    if term == 2:
        flight[:, 2] = np.cumsum(share * np.diff(flight[:, 2], prepend=0))
    else:
        flight[:, term] *= share
    record = read(files.blackbox_csv(flight))
    assert (record.machine.gains, "gains are unknown" in " ".join(record.notes)) == (None, True)
    assert read(files.blackbox_csv(flight, explorer=True)).machine.gains[:2] == (45, 80)


@needs_shared
@pytest.mark.slow
def test_both_resolutions_of_the_shared_flight_give_the_same_gains():
    models = [
        tuner.fit(SHARED / f"cases/blackbox_{name}.csv") for name in ("ordinary", "high_resolution")
    ]
    ordinary, high = (tuner.tune(model).controller for model in models)
    assert high == ordinary
    assert models[1].parameters["gain"] == pytest.approx(24, rel=0.05)

    unknown = replace(models[0], machine=replace(models[0].machine, gains=None))
    with pytest.raises(ValueError, match="gains that flew"):
        tuner.tune(unknown)
    assert tuner.check(unknown, kp=125, ki=100, kd=70).metrics.ms < 1.4
