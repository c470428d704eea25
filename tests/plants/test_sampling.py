import control
import numpy as np
import pytest
import scipy.signal

from plants.errors import PlantError
from plants.expression import parse_plant
from plants.forms import Form
from plants.interop import from_control, sampled_to_control, to_control
from plants.response import responses
from plants.sampling import sample
from plants.stepping import linear_stepper


def step_response(sampled, count):
    times = np.arange(count) * sampled.period
    return control.forced_response(sampled_to_control(sampled), times, np.ones(count)).outputs


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 0.3, 0.37])
def test_dead_time_is_exact_at_any_fraction_of_a_period(delay):
    sampled = sample(parse_plant(f"-2*exp(-{delay}*s)/(s+1)^2"), 0.1)
    since = np.maximum(np.arange(40) * 0.1 - delay, 0)
    assert step_response(sampled, 40) == pytest.approx(
        -2 + 2 * (1 + since) * np.exp(-since), abs=1e-12
    )


@pytest.mark.parametrize(("delay", "first"), [(0, 1), (0.05, 1), (0.2, 2), (0.25, 3)])
def test_direct_feedthrough_shows_at_the_first_sample_that_can_see_it(delay, first):
    sampled = sample(parse_plant(f"exp(-{delay}*s)*(2*s+1)/(s+1)"), 0.1)
    times = np.arange(10) * 0.1
    expected = (np.arange(10) >= first) * (1 + np.exp(delay - times))
    assert step_response(sampled, 10) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_every_python_control_form_gives_the_same_sampled_plant(seed):
    rng = np.random.default_rng(seed)
    order = 1 + seed % 4
    continuous = control.ss(
        *(rng.normal(size=s) for s in [(order, order), (order, 1), (1, order)]), 0
    )
    frequencies = np.array([0.1, 1, 10])
    z = np.exp(0.2j * frequencies)
    expected = continuous.sample(0.2)(z) * z**-3
    discrete = continuous.sample(0.1)
    for system in (continuous, control.tf(continuous), discrete, control.tf(discrete)):
        plant = from_control(system, 0.6)
        assert sample(plant, 0.2).response(frequencies) == pytest.approx(expected, rel=1e-7)
        assert to_control(plant)(2j) == pytest.approx(system(2j))
        assert plant.gain == pytest.approx(continuous.dcgain(), rel=1e-6)


def test_fast_sampling_keeps_the_gain():
    system = control.ss(control.tf([1], np.poly([-0.1] * 4) * 1e4)).sample(1e-3)
    assert from_control(system).gain == pytest.approx(1, rel=1e-6)


def test_poles_at_zero_in_a_discrete_plant_are_dead_time():
    plant = from_control(control.tf([0.1], [1, -0.9] + [0] * 40, 0.5))
    assert (plant.order, plant.delay) == (1, 20)


@pytest.mark.parametrize(
    ("system", "delay", "cause"),
    [
        (control.tf([1], [1, 0.5], True), 0, "time scale"),
        (control.tf([1], [1, 0.5], None), 0, "time scale"),
        (control.tf([1], [1, 1]), -1, "dead time"),
        (control.tf([1], [1, 1]), float("nan"), "dead time"),
        (control.tf([1], [1, -0.5], 0.1), 0.25, "whole multiples"),
        (control.tf([1], [1, 1]), 1e9, "limit"),
        ([1, 2], 0, "not a plant"),
    ],
)
def test_unusable_systems_are_refused(system, delay, cause):
    with pytest.raises(PlantError, match=cause):
        sample(from_control(system, delay), 0.1)


@pytest.mark.parametrize(
    ("structure", "parameters"),
    [
        (Form("fopdt", 1), [2, 0.7, 0.33]),
        (Form("critical", 2), [2, 0.7, 1.0, 0.33]),
        (Form("ringing", 2), [-1, 0.2, 0.05, 0.0]),
        (Form("ipdt-lag", 1, integrating=True), [2, 0.7, 0.33]),
        (Form("tf", 3, zeros=1), [2, -1.5, 0.7, 0.4, 0.1, 0.07]),
    ],
)
def test_response_at_uneven_times_equals_scipy_on_a_fine_grid(structure, parameters):
    rng = np.random.default_rng(0)
    grid = np.arange(800) * 0.01
    changes, samples = (np.sort(rng.choice(800, count, replace=False)) for count in (15, 60))
    levels = rng.normal(size=15)
    drive = np.append(0, levels)[np.searchsorted(changes, np.arange(800), "right")]
    delayed = np.pad(drive, (round(parameters[-1] * 100), 0))[:800]
    _, expected, _ = scipy.signal.lsim(
        structure.plant(np.array(parameters)).polynomials, delayed, grid, interp=False
    )

    numerator, dynamics = np.split(np.array(parameters, float), [structure.zeros + 1])
    poles = structure.poles(dynamics[None, :-1])
    got = responses(poles, dynamics[-1:], len(numerator), grid[changes], levels, grid[samples])
    assert numerator @ got[0] == pytest.approx(expected[samples], abs=5e-5)


def test_integrators_are_counted_through_rounding():
    s = control.tf("s")
    skewed = control.similarity_transform(control.ss(3 / s**2), np.array([[1.3, 0.7], [0.2, -0.9]]))
    for system in (skewed, (3 / (s * s * (s + 1))).sample(0.01)):
        plant = from_control(system)
        assert (plant.integrators, plant.gain) == (2, pytest.approx(3, rel=1e-4))
    assert parse_plant("1/((1e5*s+1)*(1e-4*s+1))").integrators == 0


def test_a_state_that_the_output_never_sees_is_dropped():
    motor = control.ss([[0, 1, 0], [0, -10, 1], [0, -0.02, -2]], [[0], [0], [2]], [[0, 1, 0]], 0)
    assert from_control(motor).gain == pytest.approx(2 / 20.02)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("1/(s+1)^20", 0.05),
        ("1e4*exp(-0.013*s)/((1000*s+1)*(s+1)*(0.001*s+1))", 0.01),
        ("(1-2*s)/(s^2*(s^2+0.01*s+4))", 1e-3),
        ("1e-9/((1e-6*s+1)^4*(1e-5*s-1))", 1e-8),
        ("(2*s+1)*exp(-0.3*s)/(s+1)", 0.1),
        ("3*exp(-0.25*s)", 0.1),
    ],
)
def test_the_steppers_rotated_form_loses_no_digits(text, period):
    plant = sample(parse_plant(text), period)
    stepper = linear_stepper(plant)
    state, dense, ours, expected = stepper.rest, np.zeros(len(plant.matrix)), [], []
    for drive in np.random.default_rng(0).uniform(0, 1, 3000):
        state, dense = stepper.advance(state, drive), plant.matrix @ np.append(dense[:-1], drive)
        ours.append(state[-1])
        expected.append(dense[-1])
    assert ours == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("order", range(1, 8))
def test_idle_states_change_no_output(order):
    stepper = linear_stepper(sample(parse_plant(f"(1-s)*exp(-0.25*s)/(s+1)^{order}"), 0.1))
    padded = stepper.padded()
    assert len(padded.rest) == {2: 3, 3: 3, 4: 6, 5: 6, 6: 6, 7: 9, 8: 9}[len(stepper.rest)]
    state, longer = stepper.rest, padded.rest
    for drive in np.random.default_rng(order).normal(size=50):
        state, longer = stepper.advance(state, drive), padded.advance(longer, drive)
        assert longer[-1] == state[-1]


def test_a_scaled_plant_has_the_roots_and_the_response_of_its_formula():
    plant = parse_plant("(2*s+1)*exp(-s)/((s^2+s+4)*(5*s+1))")
    assert (len(plant.poles), len(plant.zeros)) == (3, 1)  # So they are known before scaling.
    scaled = plant.scaled(gain=3, pace=2, added_delay=0.5)
    written = parse_plant("3*(s+1)*exp(-1.5*s)/((s^2/4+s/2+4)*(2.5*s+1))")
    assert np.sort(scaled.poles) == pytest.approx(np.sort(written.poles))
    assert scaled.zeros == pytest.approx(written.zeros)
    assert scaled.response(0.7) == pytest.approx(written.response(0.7))


def test_a_lag_of_no_time_adds_no_state():
    assert parse_plant("1/((s+1)*(0*s+1))+2/(s+1)").order == 1
