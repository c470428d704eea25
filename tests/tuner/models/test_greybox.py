import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from support import run, steps, write_log

import tuner
from plants.catalog.motor import acceleration
from plants.equations.files import load_plant

pytestmark = pytest.mark.slow


def integrate(system, params, drive, period, state):
    """A log by SciPy's adaptive integrator, on the plant's original Python functions."""
    params, outputs = {**system.params, **params}, []
    for u in drive:
        outputs.append(system.output(0, state, [u], params)[0])
        rates = lambda t, x, u=u: system.updfcn(t, x, [u], params)  # noqa: E731
        state = solve_ivp(rates, (0, period), state, rtol=1e-8, atol=1e-10).y[:, -1]
    noise = np.random.default_rng(0).normal(0, 2e-4 * np.ptp(outputs), len(drive))
    return period * np.arange(len(drive)), drive, outputs + noise


@pytest.mark.parametrize(
    ("name", "truth", "drive", "period", "state", "optimizer"),
    [
        (
            "heater",
            {"heating": 0.03, "convection": 0.006, "radiation": 0.003, "sensor_lag": 12},
            steps(100, 20, 60, rows=100),
            5.0,
            [21, 21],
            "auto",
        ),
        (
            "motor",
            {"drive": 40, "viscous": 8, "coulomb": 30, "load": 6, "creep_speed": 0.28},
            steps(6, 2, -5, -2, rows=60),
            0.01,
            [-0.057],
            "ga",
        ),
        (
            "pendulum",
            {"frequency": 4, "damping": 0.08, "lift": 0.3},
            steps(2, -1, rows=150),
            0.03,
            [0, 0],
            "cacm",
        ),
    ],
)
def test_catalog_plants_give_back_their_parameters(name, truth, drive, period, state, optimizer):
    log = integrate(load_plant(name)[0], truth, drive, period, state)
    model = tuner.fit(log, model=name, optimizer=optimizer)
    found = {key: model.parameters.get(key, truth[key]) for key in truth}
    assert found == pytest.approx(truth, rel=0.05)
    assert model.fit_percent > 99.8


def servo_log(truth, seed, rows_apart):
    """A positioning loop at 1 kHz, under a load that wanders, with one row kept in so many."""
    rng, time = np.random.default_rng(seed), np.arange(12_000) / 1000
    setpoint = np.interp(time, np.linspace(0, 12, 25), np.append(0, rng.uniform(-0.3, 0.3, 24)))
    loads = lfilter([0.01], [1, -0.998], rng.normal(size=len(time)))
    position = speed = 0.0
    rows = []
    for wanted, load in zip(setpoint, loads, strict=True):
        drive = 60 * (wanted - position) - 6 * speed
        rows.append((drive, round(position, 6), wanted))
        for _ in range(4):
            change = (acceleration(speed, drive, truth) + load) / 4000
            position, speed = position + (speed + change / 2) / 4000, speed + change
    columns = dict(zip(["drive", "position", "setpoint"], np.transpose(rows), strict=True))
    return {name: column[::rows_apart] for name, column in {"time": time, **columns}.items()}


def test_a_servos_friction_is_found_in_closed_loop_under_a_wandering_load():
    truth = {"drive": 3, "viscous": 2, "coulomb": 1.5, "load": 0.0, "creep_speed": 0.01}
    names = {"input": "drive", "output": "position", "reference": "setpoint"}
    model = tuner.fit(servo_log(truth, 0, 5), model="motor-position", **names)
    assert model.one_step
    for name in ("drive", "viscous", "coulomb"):
        assert model.parameters[name] == pytest.approx(truth[name], rel=0.1)
    assert model.parameters["delay"] < 0.001


def leak(level, rate):
    return rate * math.sqrt(max(level, 0.0))


def on_tuples(t, x, u, params):
    return np.array([params.get("fill", 1.0) * u[0] - leak(x[0], params["drain"])])


def on_arrays(t, x, u, params):
    return params["fill"] * u - params["drain"] * np.sqrt(np.abs(x))


def in_python(t, x, u, params):
    fill, drain = (params[name] for name in ("fill", "drain"))
    return [fill * u[0] - drain * math.sqrt(abs(x[0]))]


BOUNDS = {"fill": (0.01, 10), "drain": (0.01, 10)}


def tank(update):
    return control.nlsys(
        update, None, inputs=1, outputs=1, states=1, params={"fill": 1, "drain": 1}
    )


def tank_log():
    drive = 1 + steps(1, 0.4, rows=25)[20:]
    return integrate(tank(on_tuples), {"fill": 0.4, "drain": 0.2}, drive, 3.0, [4.0])


@pytest.mark.parametrize(
    "update",
    [on_tuples, on_arrays, in_python, lambda t, x, u, p: p["fill"] * u[0] - leak(x[0], p["drain"])],
)
def test_a_users_equations_fit_however_they_are_written(update):
    model = tuner.fit(tank_log(), model=tank(update), bounds=BOUNDS)
    assert model.parameters == pytest.approx({"fill": 0.4, "drain": 0.2}, rel=0.01)
    assert any("plain Python" in warning for warning in model.warnings) == (update is in_python)
    # Half way up, at a level of 9.7, the tank's gain is 2·fill·√level / drain.
    assert control.dcgain(model.to_control()) == pytest.approx(4 * 9.7**0.5, rel=0.05)


def test_dead_band_rate_limit_backlash_and_delay_are_found():
    drive, fine = steps(3, 1, -2, 0.3, 2, -3, 0, rows=40), 20
    limited = moved = level = 0.0
    levels = []
    for u in np.repeat(np.pad(drive, (2, 0))[: len(drive)], fine):
        levels.append(level)
        limited += np.clip(np.sign(u) * max(abs(u) - 0.5, 0) - limited, -0.3 / fine, 0.3 / fine)
        moved = np.clip(moved, limited - 0.2, limited + 0.2)
        level += (1 - math.exp(-0.2 / fine)) * (2 * moved - level)
    system = control.nlsys(
        lambda t, x, u, p: [0.2 * (p["gain"] * u[0] - x[0])],
        None,
        inputs=1,
        states=1,
        params={"gain": 1},
    )
    bounds = {
        "gain": (0.5, 4),
        "dead_band": (0, 1),
        "rate_limit": (0.05, 2),
        "backlash": (0, 1),
        "delay": (0, 5),
    }
    log = np.arange(len(drive)) * 1.0, drive, np.array(levels[::fine])
    truth = {"gain": 2, "dead_band": 0.5, "rate_limit": 0.3, "backlash": 0.4, "delay": 2}
    assert tuner.fit(log, model=system, bounds=bounds).parameters == pytest.approx(truth, rel=0.03)


def test_a_known_quantisation_is_the_least_noise():
    time, drive, output = tank_log()
    bounds = {**BOUNDS, "quantisation": (0.75, 0.75)}
    model = tuner.fit((time, drive, np.round(2 * output) / 2), model=tank(on_tuples), bounds=bounds)
    assert model.parameters == pytest.approx({"fill": 0.4, "drain": 0.2}, rel=0.03)
    assert model.noise == 0.75


def test_a_plant_file_may_be_called_plants_py(tmp_path):
    (tmp_path / "plants.py").write_text(
        "import control\n"
        "def update(t, x, u, p):\n"
        "    return [p['fill'] * u[0] - p['drain'] * abs(x[0]) ** 0.5]\n"
        "plant = control.nlsys(update, None, inputs=1, states=1, params={'fill': 1, 'drain': 1})\n"
        "bounds = {'fill': (0.01, 10)}\n"
    )
    log = write_log(tmp_path / "log.csv", tank_log(), "time (s),input,output")
    result = run(
        "tune",
        log,
        "--model",
        tmp_path / "plants.py",
        "--parameter",
        "drain",
        0.2,
        0.2,
        "--out",
        tmp_path,
    )
    assert result.exit_code == 0
    assert tuner.load(tmp_path / "model.json").parameters == pytest.approx({"fill": 0.4}, rel=0.01)


@pytest.mark.parametrize(
    ("model", "bounds", "cause"),
    [
        (tank(on_tuples), {"drian": (0, 1)}, "Use drain"),
        (tank(on_tuples), {"drain": (1, 0)}, "low first"),
        (tank(on_tuples), {}, "No parameter has a range"),
        (tank(lambda t, x, u, p: p["missing"]), BOUNDS, "raised KeyError"),
        (tank(lambda t, x, u, p: [1, 2]), BOUNDS, "returns 2 values"),
        (tank(lambda t, x, u, p: [math.nan]), BOUNDS, "NaN for every parameter"),
        (control.tf([1], [1, 1]), BOUNDS, "no parameters to fit"),
        ("missing.py", None, "no file"),
        ("fopdt", BOUNDS, "nonlinear plant"),
    ],
)
def test_unusable_equations_name_the_cause(model, bounds, cause):
    with pytest.raises(ValueError, match=cause):
        tuner.fit(tank_log(), model=model, bounds=bounds)
