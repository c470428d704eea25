import control
import numpy as np
import pytest
from judge import Judge
from support import run

import tuner

PLANT, PERIOD, DELAY_ROWS = "exp(-0.5*s)/(s+1)^3", 0.05, 10


def tune(plant=PLANT, **options):
    return tuner.tune(plant, period=PERIOD, **options)


def blocks(c):
    """The plant, and the law's responses to the setpoint and to the reading, in python-control."""
    z = control.tf([1, 0], [1], PERIOD)
    plant = control.ss(control.tf([1], [1, 3, 3, 1])).sample(PERIOD) * control.ss(z**-DELAY_ROWS)
    integral, derivative = c.ki * PERIOD / (z - 1), c.kd * (z - 1) / ((c.tf + PERIOD) * z - c.tf)
    return plant, control.ss(c.kp * c.b + integral), control.ss(c.kp + integral + derivative)


def errors(design, setpoint, load=0.0):
    plant, from_setpoint, feedback = blocks(design.controller)
    time, closed = PERIOD * np.arange(len(setpoint)), control.feedback(plant, feedback)
    drive = control.forced_response(from_setpoint, time, setpoint).outputs + load
    return time, setpoint - control.forced_response(closed, time, drive).outputs


@pytest.fixture(scope="module")
def usual():
    return tune()


def test_limits_on_time_hold_in_python_control(usual):
    design = tune(max_overshoot=1, max_settling_time=6.5)
    time, error = errors(design, np.ones(1200))
    assert usual.metrics.overshoot_percent > 5
    assert design.metrics.overshoot_percent == pytest.approx(-100 * error.min(), abs=1e-6)
    assert -100 * error.min() <= 1
    assert time[np.abs(error) > 0.02].max() < design.metrics.settling_time <= 6.5


def test_a_limit_on_overshoot_also_holds_where_saturation_does_not_help():
    options = {"limits": (-1.1, 1.1), "step": 1}
    free, limited = (tune(max_overshoot=limit, **options) for limit in (None, 2))
    overshoots = [-100 * errors(design, np.ones(1200))[1].min() for design in (free, limited)]
    assert free.metrics.small_step_overshoot_percent == pytest.approx(overshoots[0], abs=1e-6)
    assert overshoots[0] > free.metrics.overshoot_percent + 2
    assert overshoots[1] <= 2


def test_limits_on_margins_hold_in_python_control(usual):
    design = tune(min_gain_margin=5.5, min_phase_margin=72)
    plant, _, feedback = blocks(design.controller)
    gain, phase, *_ = control.stability_margins(
        control.frd(plant * feedback, np.geomspace(0.01, 9, 900))
    )
    assert usual.metrics.gain_margin < 5.5 <= gain < 5.8
    assert usual.metrics.phase_margin < 72 <= phase < 73


def test_a_limit_on_noise_gain_is_used_to_the_full(usual):
    c = tune(max_noise_gain=3).controller
    assert usual.metrics.noise_gain > 6
    assert 2.9 < c.kp + c.kd / (c.tf + PERIOD) <= 3


def test_a_limit_on_overshoot_frees_the_setpoint_weight_of_a_load_goal():
    plant = "exp(-0.5*s)/(s*(s+1))"
    limited, free = (tune(plant, goal="load", max_overshoot=limit) for limit in (2, None))
    assert free.metrics.overshoot_percent > 20
    assert limited.metrics.load_iae < 1.2 * free.metrics.load_iae


def test_a_profile_out_of_reach_or_out_of_the_cost_gets_a_warning():
    profile = {"time": [0, 5, 10], "setpoint": [0, 100, 100]}
    warnings = " ".join(tune(limits=(0, 10), goal="load", profile=profile).warnings)
    assert "setpoint of 100" in warnings
    assert "not tuned for" in warnings


def test_conflicting_requirements_exit_1_and_say_by_how_much(tmp_path):
    result = run("tune", "--plant", PLANT, "--max-settling-time", 3, "--out", tmp_path / "out")
    assert result.exit_code == 1
    value, miss = (
        float(result.stderr.split(words)[1].split()[0]) for words in ("time is", "which is")
    )
    assert miss == pytest.approx(value - 3, abs=0.01)
    assert not (tmp_path / "out").exists()
    assert tuner.tune(PLANT, max_settling_time=1.05 * value).metrics.settling_time <= 1.05 * value


def test_each_cost_is_least_for_the_gains_tuned_on_it():
    table = []
    for cost in ("iae", "ise", "itae"):
        time, e = errors(tune(goal="load", cost=cost), np.zeros(1200), load=1.0)
        table.append([np.abs(e).sum(), (e**2).sum(), (time * np.abs(e)).sum()])
    assert np.argmin(table, axis=0).tolist() == [0, 1, 2]


def test_an_own_cost_gets_each_trials_arrays():
    def squares(time, setpoint, measured, output):
        return np.trapezoid((setpoint - measured) ** 2, time)

    own, built_in = (tune(goal="load", cost=cost) for cost in (squares, "ise"))
    assert own.controller.gains[:3] == pytest.approx(built_in.controller.gains[:3], rel=0.02)
    calm = tune(
        goal="setpoint",
        controller="pi",
        cost=lambda t, r, y, u: np.abs(r - y).sum() + 300 * u.max(),
    )
    assert calm.responses[0].goal == "setpoint"
    assert max(calm.responses[0].output) < 1.02


def test_a_profile_is_simulated_as_given_and_tuned_for():
    profile = {
        "time": [5, 15, 25.02, 25.02, 45],
        "setpoint": [20, 23, 23, 21, 21],
        "load": [0, 0, 1, 1, 1],
    }
    design = tune(profile={key: np.array(values) for key, values in profile.items()})
    time = 5 + PERIOD * np.arange(800)
    setpoint, load = (
        np.interp(time, profile["time"], profile[key]) for key in ("setpoint", "load")
    )
    ours, theirs = (
        errors(each, setpoint - 20, load)[1] for each in (design, tune(goal="setpoint"))
    )
    (shown,) = (response for response in design.responses if response.goal == "profile")
    rows = np.round(np.array(shown.time) / PERIOD).astype(int)
    assert np.subtract(shown.setpoint, shown.measured) == pytest.approx(ours[rows], abs=1e-5)
    assert np.abs(ours).sum() < 0.98 * np.abs(theirs).sum()


def test_ms_holds_at_every_corner_of_the_ranges():
    design = tune("K*exp(-L*s)/(T1*s+1)^3", parameters={"K": (0.8, 1.3), "L": (0.3, 0.7), "T1": 1})
    peaks = [
        Judge([gain], [1, 3, 3, 1], delay, PERIOD).ms(*design.controller.gains[:4])
        for gain in (0.8, 1.3)
        for delay in (0.3, 0.7)
    ]
    assert [case.metrics.ms for case in design.cases[1:]] == pytest.approx(peaks, rel=1e-3)
    assert 1.39 < max(peaks) <= 1.4001
    assert design.metrics.load_iae == max(case.metrics.load_iae for case in design.cases)


def test_a_list_of_plants_is_tuned_for_the_worst():
    plants = [PLANT, "2*exp(-0.2*s)/(3*s+1)^3"]
    both = tune(plants, goal="load")
    assert [case.plant.name for case in both.cases] == plants
    assert all(case.metrics.ms <= 1.4 for case in both.cases)
    assert both.metrics.load_iae > max(tune(each, goal="load").metrics.load_iae for each in plants)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": {"rate_limt": 1}}, "Use rate_limit"),
        ({"parameters": {"rate_limit": 0}}, "positive size"),
        ({"parameters": {"backlash": (2, 1)}}, "low first"),
        ({"plant": "K/(s+1)"}, "parameters={'K': VALUE}"),
        ({"plant": "K/(s+1)", "parameters": {"K": (-1, 2)}}, "opposite way"),
        ({"plant": "a*b*c*d*e*f/(s+1)", "parameters": dict.fromkeys("abcdef", (1, 2))}, "33"),
        ({"plant": "tank"}, "one of arm, .*tanks"),
        ({"plant": []}, "empty"),
        ({"max_overshoot": -1}, "negative"),
        ({"max_settling_time": float("nan")}, "finite"),
        ({"min_gain_margin": 0.5}, "above 1"),
        ({"load": 0}, "tests nothing"),
        ({"load": 50, "limits": (0, 10)}, "at most 4"),
        ({"cost": lambda t, r, y, u: None}, "Your cost failed"),
        ({"cost": "isae"}, "iae, ise, itae"),
        ({"cost": lambda t, r, y, u: -1.0}, "0 or more"),
        ({"cost": lambda t: 1.0}, "TypeError"),
        ({"profile": {"time": [0, 1], "setpoint": [1]}}, "for each time"),
        ({"profile": {"time": [1, 0], "setpoint": [0, 1]}}, "must rise"),
        ({"profile": {"time": [0, 1e9], "setpoint": [0, 1]}}, "periods"),
        ({"profile": {"time": [0, 9], "setpoint": [0, 1], "loads": [0, 1]}}, "loads"),
        ({"sets": 7}, "controller='fuzzy'"),
        ({"controller": "fuzzy", "target": "wpilib"}, "no fuzzy rules"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        tune(**options)


@pytest.mark.parametrize("seed", range(6))
def test_a_requirement_that_does_not_bind_moves_no_gain(seed):
    rng = np.random.default_rng(seed)
    options = {
        "controller": ("pid", "pi")[seed // 3],
        "goal": ("balanced", "load", "setpoint")[seed % 3],
        "period": float(rng.choice([0.05, 0.1])),
        "limits": (-5, 5),
        "seed": seed,
    }
    free = tuner.tune(PLANT, **options)
    m, (near, far) = free.metrics, 1 + 10 ** rng.uniform([-3, -1], [-1, 1])
    for slack in (near, far):
        overshoot = max(m.overshoot_percent, m.small_step_overshoot_percent)
        limits = {
            "max_overshoot": slack * overshoot,
            "max_settling_time": slack * m.settling_time,
            "max_noise_gain": slack * m.noise_gain,
            "min_gain_margin": 1 + (m.gain_margin - 1) / slack,
            "min_phase_margin": m.phase_margin / slack,
            "noise": 1 / (slack * m.noise_gain),
        }
        for asked in (
            [{name: limit} for name, limit in limits.items()] if slack == near else [limits]
        ):
            gains = tuner.tune(PLANT, **options, **asked).controller.gains
            assert gains == pytest.approx(free.controller.gains, rel=0.005), asked
