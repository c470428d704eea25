"""Linear machines with several sensors, logged under a controller. SciPy steps them."""

import numpy as np
import scipy.linalg
import scipy.signal

G = 9.81


def logged(a, b, sensors, gains, setpoints, period, rng, noise=0.002, load=0.02):
    """Columns of a log under the law drive = gains[0]·setpoint − gains[1:]·state, a row late.

    `sensors` maps a column's name to its weights on the state. The controller sees each state
    through noise of its own, a share of that state's range, and a load wanders at the drive.
    """
    a, b = np.array(a, float), np.array(b, float)[:, None]
    step, push, *_ = scipy.signal.cont2discrete((a, b, np.eye(len(a)), 0 * b), period)
    rows = len(setpoints)

    def run(errors, loads):
        state, drive, found = np.zeros(len(a)), 0.0, []
        for setpoint, error, pull in zip(setpoints, errors, loads, strict=True):
            seen, before = state + error, drive
            drive = gains[0] * setpoint - np.dot(gains[1:], seen)
            found.append([drive, *seen])
            state = step @ state + push[:, 0] * (before + pull)
        return np.array(found)

    clean = run(np.zeros((rows, len(a))), np.zeros(rows))
    wander = scipy.signal.lfilter([0.14], [1, -0.99], rng.normal(size=rows))
    errors = rng.normal(size=(rows, len(a))) * noise * np.ptp(clean[:, 1:], axis=0)
    drive, *states = run(errors, load * clean[:, 0].std() * wander).T
    readings = {name: np.dot(weights, states) for name, weights in sensors.items()}
    return {"time (s)": period * np.arange(rows), "setpoint": setpoints, "pwm": drive, **readings}


def regulator(a, b, weights):
    """LQR gains, with the setpoint's first. It moves the first state."""
    a, b = np.array(a, float), np.array(b, float)[:, None]
    gains = (b.T @ scipy.linalg.solve_continuous_are(a, b, np.diag(weights), 1))[0]
    return [-1 / np.linalg.solve(a - b * gains, b)[0, 0], *gains]


def moves(rng, size, rows=2400):
    levels = size * np.array([0, 1, 0, -1, 0.5, 0]) * rng.uniform(0.7, 1.3, 6)
    return np.repeat(levels, rows // 6)


def cart_pole(rng, drag):
    """A force moves the cart, against this drag in 1/s. A motor's back EMF gives a large one."""
    length, share = rng.uniform(0.15, 0.6), rng.uniform(0.1, 0.5)
    a = [
        [0, 1, 0, 0],
        [0, -drag, -share * G, 0],
        [0, 0, 0, 1],
        [0, drag / length, (1 + share) * G / length, 0],
    ]
    b = [0, 1, 0, -1 / length]
    sensors = {"position": [1, 0, 0, 0], "tilt": [0, 0, 1, 0]}
    return logged(a, b, sensors, regulator(a, b, [60, 1, 30, 1]), moves(rng, 0.3), 0.01, rng)


def ball_on_beam(rng):
    """A torque turns the beam, and the ball's weight tips it further."""
    weight, damping = rng.uniform(15, 40), rng.uniform(0.5, 2)
    a = [[0, 1, 0, 0], [0, 0, 5 / 7 * G, 0], [0, 0, 0, 1], [weight, 0, 0, -damping]]
    b = [0, 0, 0, 10]
    sensors = {"ball": [1, 0, 0, 0], "beam angle": [0, 0, 1, 0]}
    return logged(a, b, sensors, regulator(a, b, [30, 1, 10, 1]), moves(rng, 0.1), 0.01, rng)


def levitator(rng):
    growth, coil = rng.uniform(25, 45), rng.uniform(0.004, 0.01)
    a = [[0, 1, 0], [growth**2, 0, -(growth**2)], [0, 0, -1 / coil]]
    b = [0, 0, 1 / coil]
    sensors = {"height": [1, 0, 0], "coil amps": [0, 0, 1], "climb": [0, 1, 0]}
    return logged(a, b, sensors, regulator(a, b, [4, 0, 0]), moves(rng, 1), 0.001, rng)


def servo(rng):
    """A stable machine whose controller reads its speed and its current too."""
    lag, coil = rng.uniform(0.05, 0.5), rng.uniform(0.005, 0.02)
    a = [[0, 1, 0], [0, -1 / lag, 20 / lag], [0, -0.02 / coil, -1 / coil]]
    b = [0, 0, 1 / coil]
    sensors = {"position": [1, 0, 0], "speed": [0, 1, 0], "amps": [0, 0, 1]}
    return logged(a, b, sensors, regulator(a, b, [1, 0.002, 0]), moves(rng, 2), 0.002, rng)


def crane(rng):
    """Its load hangs, and swings with next to no damping."""
    length, share = rng.uniform(0.3, 1.5), rng.uniform(0.1, 0.5)
    a = [
        [0, 1, 0, 0],
        [0, -3, share * G, 0],
        [0, 0, 0, 1],
        [0, 3 / length, -(1 + share) * G / length, -0.02],
    ]
    b = [0, 1, 0, -1 / length]
    sensors = {"position": [1, 0, 0, 0], "sway": [0, 0, 1, 0], "sway rate": [0, 0, 0, 1]}
    return logged(a, b, sensors, regulator(a, b, [60, 1, 100, 1]), moves(rng, 0.3), 0.02, rng)


def jacketed_tank(rng):
    """A stable process with a second sensor on its jacket."""
    lag, jacket = rng.uniform(40, 200), rng.uniform(5, 30)
    a, b = [[-1 / lag, 1 / lag], [0, -1 / jacket]], [0, 1 / jacket]
    sensors = {"temp": [1, 0], "jacket temp": [0, 1]}
    return logged(a, b, sensors, regulator(a, b, [30, 1]), moves(rng, 5), 1.0, rng, load=0.1)
