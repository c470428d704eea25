"""Every family inherits one cleaning, validation, uncertainty and refusal from the engine."""

import re
from pathlib import Path

import autotune
import numpy as np
import printers
import pytest
from reference_data import SHARED
from scipy.signal import cont2discrete, tf2ss
from support import needs_shared, simulate, steps

import tuner
from plants.linear import LinearPlant
from tuner.logs.read import read_records
from tuner.logs.reading import Reading
from tuner.models.engine import estimate
from tuner.models.request import Request
from tuner.models.summary.model import summarise

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def manuals_family():
    text = (ROOT / "docs/architecture.md").read_text()
    names = {}
    exec(re.search(r"## A new model family.*?```python\n(.*?)```", text, re.S)[1], names)
    return names["PROPOSAL"]


def record_of(gain, seed, code_at=()):
    time, drive, output = simulate([gain], [20, 1], steps(1, 0, 2), noise=0.01, seed=seed)
    output[list(code_at)] = -127
    return read_records((time, drive, output), Reading())[0]


def test_the_manuals_family_inherits_the_rest(manuals_family):
    found = estimate([record_of(3, 0, code_at=(60, 61, 62, 63))], Request(), manuals_family)
    model = summarise(found, check=record_of(3, 1))
    assert (model.structure, model.refusal) == ("store", None)
    assert (model.parameters["gain"], model.parameters["lag"]) == pytest.approx((3, 20), rel=0.01)
    assert model.intervals["gain"][0] < 3 < model.intervals["gain"][1]
    assert [bad.value for bad in model.records[0].left_out] == [-127] * 4
    assert model.rivals
    assert model.validation.fit_percent > 95
    assert "fails on its validation" in summarise(found, check=record_of(6, 1)).refusal


def test_one_module_builds_a_model_and_one_refuses():
    sources = {path: path.read_text() for path in (ROOT / "tuner/models").rglob("*.py")}
    for pattern in (r"\bModel\(", r'warning\(\s*"refused"'):
        assert [p.name for p, text in sources.items() if re.search(pattern, text)] == ["model.py"]


def heat_up(folder, seed, dropouts):
    """The same heater each time. Klipper writes 0.0 for a reading that it has missed."""
    lines = autotune.logged("klippy.log", printers.random_heater(1), seed)[1].splitlines(True)
    stats = [at for at, line in enumerate(lines) if line.startswith("Stats")]
    for at in stats[90 : 90 + dropouts]:
        lines[at] = re.sub(r"(extruder: target=\S+ temp=)\S+", r"\g<1>0.0", lines[at])
    (folder / str(seed)).mkdir()
    (path := folder / str(seed) / "klippy.log").write_text("".join(lines))
    return path


@pytest.mark.slow
def test_validation_and_a_second_log_change_neither_the_cleaning_nor_the_family(tmp_path):
    log, other = heat_up(tmp_path, 1, dropouts=4), heat_up(tmp_path, 2, dropouts=0)
    alone, validated, both = tuner.fit(log), tuner.fit(log, validate=other), tuner.fit(log, other)
    for model in (alone, validated, both):
        assert (model.structure, model.refusal) == ("printer", None)
        assert min(model.records[0].output) > 20 and model.fit_percent > 95
    assert validated.parameters == alone.parameters
    assert validated.validation.fit_percent > 95
    assert both.parameters["heating"] == pytest.approx(alone.parameters["heating"], rel=0.03)
    assert len(both.records) == 2


@needs_shared
@pytest.mark.slow
def test_a_flight_is_fitted_through_its_setpoint_with_a_second_log_or_a_validation():
    flight, same = (SHARED / f"cases/blackbox_{n}.csv" for n in ("ordinary", "high_resolution"))
    alone, validated = tuner.fit(flight), tuner.fit(flight, validate=same)
    assert (validated.parameters, validated.refusal) == (alone.parameters, None)
    assert validated.validation.rmse == pytest.approx(alone.rmse, rel=0.01)
    assert tuner.fit(flight, same).parameters == pytest.approx(alone.parameters, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_second_store_is_not_taken_for_a_wandering_load(seed):
    """A block that soaks a larger mass, under a P controller that is switched on at the start."""
    rng, period = np.random.default_rng(seed), 0.25
    lags = rng.uniform([1, 6, 150], [2, 10, 300])
    num, den = [0.5 * lags[2] / 5, 0.5], np.poly(-1 / lags) * lags.prod()
    a, b, c, *_ = cont2discrete(tf2ss(num, den), period)
    state, rows = np.zeros(3), []
    for row, setpoint in enumerate(np.repeat([26, 27, 28, 26], 240)):
        reading = np.round((24.3 + c[0] @ state + rng.normal(0, 0.01)) / 0.02) * 0.02
        drive = np.clip(50 * (setpoint - reading), 0, 255)
        rows.append((row * period, setpoint, drive, reading))
        state = a @ state + b[:, 0] * drive
    columns = dict(zip(("time (s)", "setpoint", "pwm", "temp"), np.transpose(rows), strict=True))
    model = tuner.fit(columns)
    truth = LinearPlant.from_polynomials(num, den, 0.0)
    assert model.refusal is None
    assert np.abs(model.plant.linear().deviation(truth, np.geomspace(0.01, 0.5, 8))).max() < 0.1


def test_a_slow_pole_with_its_zero_does_not_lower_the_critical_frequency():
    plain = LinearPlant.from_polynomials([1], [10, 1], 1.0)
    soaking = LinearPlant.from_polynomials([100, 1], np.polymul([10, 1], [300, 1]), 1.0)
    assert soaking.critical_frequency == pytest.approx(plain.critical_frequency, rel=0.03)
