"""`rig tune` on the stand-ins for Klipper, Kalico, Marlin and SimpleFOC, judged on the true plant.

A printer starts from its own autotune's gains, and is scored as in autotune.py. A motor's loop is
scored against the best gains for the true motor, found by a simulation that is not the product's.
"""

import argparse
import sys
from tempfile import TemporaryDirectory

import numpy as np
import printers
from autotune import losses
from scipy.optimize import minimize
from scipy.signal import cont2discrete, lfilter

import tuner
from hil.emulator.device import Sensor
from hil.emulator.stock.plants import Rotor, SimulatedMotor
from plants.process import Process
from tuner.rigs.emulation import Emulated
from tuner.rigs.request import RigRequest
from tuner.rigs.stand_in import Hardware


class TrueHeater(Process):
    def __init__(self, heater):
        super().__init__(0.0)
        self.heater, self.state = heater, printers.cold()

    def _advance(self, duration_us, drive):
        self.state = printers._warm(self.heater, self.state, drive, False, duration_us / 1e6)

    def _output(self, drive):
        return self.state[2] - printers.ROOM


def tuned(rig, **where):
    """What was found, its own gains, and the machine's seconds and model after identifying."""
    with TemporaryDirectory() as out:
        connection = tuner.connect(rig, out=out, accept_no_timeout=True, **where)
        with connection.driver.job(RigRequest()) as job:
            identify, seen = job.identify, []
            job.identify = lambda: (seen.append((found := identify(), rig.link.now())), found)[1]
            found = job.refine(None)
            return found, job.gains_of(found.design), seen[0][1], seen[0][0][0]


def printer_contest(board, seed):
    """Shares of the autotune's time, the gain's error, and the heat-up's time; and the losses."""
    heater, law = printers.random_heater(seed), "klipper"
    if board == "marlin":  # Five cycles are its default, and eight what guides advise.
        law = printers.Build("marlin", "2.1.2", 0.164, reheated=True)  # As its trials are.
        gains, seconds = printers.m303(heater, seed), printers.timed_m303(heater, seed, 5)[1]
    else:
        gains, text = printers.pid_calibrate(heater, seed)
        seconds = float(text.split()[-2]) - 4000
    rig = Emulated(board, Hardware(None, Sensor(None, heater.noise, heater.quantum, seed)))
    device = rig.device
    zone = device.zones[part := "heater_bed" if heater.is_bed else "extruder"]
    zone.process, zone.saved = TrueHeater(heater), tuple(gains.tolist())
    device.reset()
    where = {"heater": part, "setpoint": heater.target, "safe_range": (0, heater.target + 25)}
    found, own, spent, model = tuned(rig, **where)
    loss = heater.convection + 4 * heater.area * printers.SIGMA * (heater.target + 273.15) ** 3
    gain = model.parameters["gain"] * model.machine.limits[1] * loss / heater.power
    theirs, ours = (printers.score(heater, law, each, 1000 * seed) for each in (gains, own))
    lost = losses(theirs, ours, found.design.requirements.ms)
    return spent / seconds, abs(gain - 1), ours.time / theirs.time, len(found.trials), lost


def random_motor(seed):
    """With its loop's period, its filter, and gains that work but are slow."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    rotor = Rotor(between(8, 40), between(0.02, 0.3), between(3e-4, 2e-3), between(0.01, 0.1))
    smoothing = between(0.003, 0.015)
    kp = rotor.lag / rotor.gain / smoothing * between(0.1, 0.3)
    return (
        rotor,
        int(between(250, 1100)),
        {"VF": smoothing, "VP": kp, "VI": kp / between(0.04, 0.15)},
    )


def figures(rotor, h, sketch, loop, gains):
    """The setpoint's IAE, the load's, and Ms, from the loop's polynomials in 1/z."""
    mul, add = np.polynomial.polynomial.polymul, np.polynomial.polynomial.polyadd
    den = np.polymul([rotor.lag, 1], [rotor.winding_lag, 1])
    speed, den, _ = cont2discrete(([rotor.gain], den), h)
    mean = mul(speed[0], [0, 0.5, 0.5])  # A pass late, and the mean over a pass.
    kept = sketch["VF"] / (sketch["VF"] + h)
    num, plant = (1 - kept) * mean, mul(den, [1, -kept])

    def law(kp, ki):
        return [kp + ki * h / 2, ki * h / 2 - kp], [1, -1]

    top, bottom = law(*gains) if loop == "velocity" else law(sketch["VP"], sketch["VI"])
    if loop == "angle":
        closed = add(mul(plant, bottom), mul(num, top))
        num, plant = h * mul(mul(mean, top), [1, -kept]), mul(closed, [1, -1])
        top, bottom = [gains[0]], [1]
    open_ = mul(plant, bottom)
    closed, step = add(open_, mul(num, top)), np.ones(int(3 / h))
    if np.abs(np.roots(closed)).max() >= 1:
        return np.inf, np.inf, np.inf
    back = np.exp(-1j * np.geomspace(h, np.pi, 1500))
    ms = np.abs(np.polyval(open_[::-1], back) / np.polyval(closed[::-1], back)).max()
    errors = (lfilter(each, closed, step) for each in (open_, mul(num, bottom)))
    return *(h * np.abs(error).sum() for error in errors), ms


def motor_contest(loop, seed):
    """The cost as a share of the true optimum's, the true Ms, and the trials."""
    rotor, pass_us, sketch = random_motor(seed)
    if loop == "angle":
        sketch |= {"VP": 2.5 * sketch["VP"], "VI": 2.5 * sketch["VI"], "AP": 3.0}
    sensor = Sensor(None, 2e-4, 3.835e-4, seed)
    rig = Emulated("simplefoc", Hardware(SimulatedMotor(rotor), sensor))
    device = rig.device
    device.pass_us, device.sketch = pass_us, device.sketch | sketch
    device.reset()
    speed = 4 * rotor.gain
    where = {"setpoint": speed, "safe_range": (-speed, 2.5 * speed)}
    where = where if loop == "velocity" else {"setpoint": 1.0, "safe_range": (-10, 10)}
    found, own, *_ = tuned(rig, loop=loop, **where)
    own, loudest = (
        np.array(own[: 1 + (loop == "velocity")]),
        found.design.requirements.max_noise_gain,
    )

    def judged(gains):
        return np.array(figures(rotor, found.design.controller.period, sketch, loop, gains))

    def least(weights):
        def cost(logs):
            *errors, ms = judged(np.exp(logs))
            over = max(ms / 1.4, np.exp(logs[0]) / (loudest or np.inf), 1) - 1
            return np.log(np.dot(weights, errors)) + 30 * over if ms < np.inf else 1e3

        starts = (np.log(own * factor) for factor in (0.5, 1.0))
        return np.exp(min(minimize(cost, x, method="Nelder-Mead").fun for x in starts))

    weights = [1, 0] if loop == "angle" else [1 / least([1, 0]), 1 / least([0, 1])]
    *errors, ms = judged(own)
    return np.dot(weights, errors) / least(weights), ms, len(found.trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rigs", nargs="*", default=["klipper", "kalico", "marlin", "velocity", "angle"]
    )
    parser.add_argument("--seed", type=int, default=7000, help="the first machine's")
    parser.add_argument("--machines", type=int, default=15)
    given, missed = parser.parse_args(), False
    seeds = range(given.seed, given.seed + given.machines)
    for rig in given.rigs:
        contest, rows = motor_contest if rig in ("velocity", "angle") else printer_contest, []
        for seed in seeds:
            try:
                rows.append(contest(rig, seed))
            except (ValueError, tuner.RigError, tuner.InfeasibleError) as error:
                print(rig, seed, "failed:", error, flush=True)
                missed = True
            else:
                print(rig, seed, *rows[-1], file=sys.stderr, flush=True)
        columns = list(zip(*rows, strict=True))
        if contest is motor_contest:
            names, bars = ("cost", "Ms", "trials"), (1.1, 1.4 * 1.1, 5)
        else:
            names, bars = ("identifying", "gain's error", "heat-up", "trials"), (1, 0.1)
            wins, lost = columns[4].count([]), [each for each in columns[4] if each]
            print(f"{rig}: wins {wins} of {len(seeds)}, lost on {lost}")
            missed |= rig != "marlin" and (wins < 0.9 * len(seeds) or np.median(columns[2]) > 0.85)
        for name, column in zip(names, columns, strict=False):
            print(
                f"{rig}: {name}, median {np.median(column):.3g}, worst {max(column):.3g}",
                flush=True,
            )
        missed |= any(max(column) > bar for column, bar in zip(columns, bars, strict=False))
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
