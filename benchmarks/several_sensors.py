"""Does one drive with several sensors give the true state-space model?

python-control simulates random machines, with a wandering load and noise on each sensor. An
unstable one is held by an LQG controller that reads all its sensors, a row late. Each row gives the
fitted order, the error in the unstable pole, and the largest error in any output's frequency
response, dead time included, from a tenth of the quickest pole up to that pole.
"""

import argparse
import time
import zlib
from typing import NamedTuple

import control
import numpy as np
import scipy.signal

import tuner

G, ROWS = 9.81, 2400


class Machine(NamedTuple):
    truth: control.StateSpace
    period: float
    closed: bool


def _system(a, b, sensors):
    return control.ss(a, np.c_[b], list(sensors.values()), 0, outputs=list(sensors))


def cart_pole(rng):
    """The tilt does not see the cart's integrator."""
    length, share, drag = rng.uniform(0.15, 0.6), rng.uniform(0.1, 0.5), rng.uniform(1, 8)
    a = [
        [0, 1, 0, 0],
        [0, -drag, -share * G, 0],
        [0, 0, 0, 1],
        [0, drag / length, (1 + share) * G / length, 0],
    ]
    sensors = {"position": [1, 0, 0, 0], "tilt": [0, 0, 1, 0]}
    return Machine(_system(a, [0, 1, 0, -1 / length], sensors), 0.01, closed=True)


def levitator(rng):
    """The current sees only the coil's lag."""
    growth, coil = rng.uniform(25, 45), rng.uniform(0.004, 0.01)
    a = [[0, 1, 0], [growth**2, 0, -(growth**2)], [0, 0, -1 / coil]]
    sensors = {"height": [1, 0, 0], "amps": [0, 0, 1]}
    return Machine(_system(a, [0, 0, 1 / coil], sensors), 0.001, closed=True)


def motor(rng):
    """Stepped in open loop. The current does not see the position's integrator."""
    lag, coil = rng.uniform(0.05, 0.3), rng.uniform(0.005, 0.015)
    a = [[0, 1, 0], [0, -0.3 / lag, 20 / lag], [0, -0.035 / coil, -1 / coil]]
    sensors = {"position": [1, 0, 0], "amps": [0, 0, 1]}
    return Machine(_system(a, [0, 0, 1 / coil], sensors), 0.002, closed=False)


MACHINES = {each.__name__: each for each in (cart_pole, levitator, motor)}


def logged(machine, rng):
    """The columns of a log. Its drive is a row late."""
    truth, period, closed = machine
    sampled, late = truth.sample(period), control.ss(0, 1, 1, 0, period)
    plant, count = sampled * late, truth.noutputs
    levels = np.repeat(np.array([0, 1, 0, -1, 0.5, 0]) * rng.uniform(0.7, 1.3, 6), ROWS // 6)
    a, b, c = plant.A, plant.B, plant.C
    gain, observer = np.zeros_like(b.T), np.zeros_like(c.T)
    if closed:
        gain = control.dlqr(a, b, 30 * c.T @ c, 1)[0]
        observer = control.dlqe(a, b, c, 1, 1e-4 * np.eye(count))[0]
    # The states are the plant's, then their estimates. The inputs are command, load and noise.
    loop = control.ss(
        np.block([[a, -b @ gain], [observer @ c, a - b @ gain - observer @ c]]),
        np.block([[b, b, 0 * observer], [b, 0 * b, observer]]),
        np.block([[0 * gain, -gain], [c, 0 * c]]),
        np.delete(np.eye(2 + count), 1, axis=0),
        period,
    )

    def run(load, noise):
        return control.forced_response(loop, inputs=np.vstack([levels, load, noise])).outputs

    drive, *clean = run(np.zeros(ROWS), np.zeros((count, ROWS)))
    wander = scipy.signal.lfilter([0.14], [1, -0.99], rng.normal(size=ROWS))
    noise = 0.002 * np.ptp(clean, axis=1)[:, None] * rng.normal(size=(count, ROWS))
    drive, *readings = run(0.02 * drive.std() * wander, noise)
    columns = {"time (s)": period * np.arange(ROWS), "drive": drive}
    if closed:
        columns["setpoint"] = levels * loop.dcgain()[1, 0]
    return columns | dict(zip(truth.output_labels, readings, strict=True))


def fitted(name, seed):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    machine = MACHINES[name](rng)
    log, outputs = logged(machine, rng), machine.truth.output_labels
    return machine, tuner.fit(log, input="drive", output=outputs)


def errors(machine, model):
    """In the unstable pole, and in the frequency response, as shares."""
    truth, found = machine.truth, model.to_control()
    growth = truth.poles().real.max()
    in_growth = abs(found.poles().real.max() / growth - 1) if machine.closed else 0.0
    s = 1j * np.abs(truth.poles()).max() * np.geomspace(0.1, 1, 20)
    delays = np.array([[link.plant.delay] for (link,) in model.links])
    ratio = found(s)[:, 0] / truth(s)[:, 0] * np.exp((machine.period - delays) * s)
    return in_growth, float(np.abs(ratio - 1).max())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=4, help="how many of each machine")
    options = parser.parse_args()
    for seed in range(options.seed, options.seed + options.plants):
        for name in MACHINES:
            start = time.process_time()
            machine, model = fitted(name, seed)
            in_growth, in_response = errors(machine, model)
            print(
                f"{name} {seed}: order {model.to_control().nstates} of {machine.truth.nstates}, "
                f"unstable pole off by {in_growth:.1%}, response by {in_response:.1%}, "
                f"{time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
