"""Seeded machines that are tuned from one log and then logged again, as a user would.

    python benchmarks/after_logs.py pairs [--seed 0] [--count 200]
    python benchmarks/after_logs.py rounds [--seed 0] [--count 10]
    python benchmarks/after_logs.py servo
    python benchmarks/after_logs.py speed

`pairs` checks the second log against the design. In half of the pairs nothing has changed. In the
others the machine's gain is 1.5 or 0.5 times what it was, or the gains run at ten times their
period, or with Ti typed in for ki. The plant and the PID here share no code with the product.

`rounds` starts from one short, noisy step, and tunes again with both logs. The cost is the mean of
the IAE after a step and after a load, each over that of a tuning which is given the true plant.

`servo` tunes the MuJoCo servo of `../shared/cases` on its two logs, of which the second hunts.

`speed` times the measurement of a million rows, over that of their fit.
"""

import argparse
import collections
import contextlib
import time
from typing import NamedTuple

import numpy as np
from compiled import Header, Linear
from reference_data import SHARED

import tuner

FAULTS = "gain × 1.5", "gain × 0.5", "ten times the period", "Ti for ki"
UNCHANGED = "unchanged"
NEAR_OPTIMUM = 1.1


class Machine(NamedTuple):
    """A plant with a dead time. `pace` is about the time that a good loop takes to arrive."""

    numerator: list
    denominator: list
    delay: float
    period: float
    limits: tuple
    step: float
    pace: float
    noise: float
    count: float

    @classmethod
    def of(cls, seed, noise=(0.0005, 0.005)):
        """By turns: a heater, a process of three lags, a motor's speed and its position."""
        rng, kind = np.random.default_rng([seed, 26]), seed % 4

        def drawn(low, high):
            return float(np.exp(rng.uniform(np.log(low), np.log(high))))

        lag, gain = drawn(*((20, 300), (2, 50), (0.05, 0.5), (0.05, 0.5))[kind]), drawn(0.3, 3)
        others = [[0.1], [0.4, 0.15], [0.05], [0.05]][kind]
        others = [lag * share * drawn(0.6, 1.6) for share in others]
        delay = lag * drawn(0.04, 0.2)
        period = float(f"{(delay + sum(others)) / drawn(6, 20):.1g}")
        denominator = np.poly1d([1.0])
        for each in (lag, *others):
            denominator *= np.poly1d([each, 1.0])
        limits, step = ((0, 255), gain * drawn(50, 120)) if kind < 2 else ((-12, 12), gain * 5)
        if kind == 3:
            denominator, step = denominator * np.poly1d([1.0, 0.0]), step * lag * drawn(1, 4)
        delay = period * max(round(delay / period), 1)
        sensor = step * drawn(*noise), step * drawn(0.0005, 0.004)
        pace = lag + 4 * (delay + sum(others))
        return cls([gain], [*denominator], delay, period, limits, step, pace, *sensor)

    @property
    def integrates(self):
        return self.denominator[-1] == 0

    def run(self, law, setpoints, seed, gain=1.0, load=0.0):
        """Return the true output, the reading and the drive at each period."""
        plant = Linear(
            [[(gain * np.array(self.numerator), self.denominator, self.delay)]], self.period
        )
        plant.rest()
        rows, noises = [], np.random.default_rng(seed).normal(0, self.noise, len(setpoints))
        for setpoint, noise in zip(setpoints, noises, strict=True):
            true = plant.read()[0]
            reading = self.count * round((true + noise) / self.count)
            drive = min(max(law(setpoint, reading), self.limits[0]), self.limits[1])
            rows.append((true, reading, drive))
            plant.advance(np.array([drive + load]))
        return np.transpose(rows)

    def held(self, shares, paces):
        """Each share of the step for so many paces, after a short rest."""
        rows = round(paces * self.pace / self.period)
        return self.step * np.concatenate([np.zeros(rows // 8), np.repeat(shares, rows)])

    def log(self, law, setpoints, seed, gain=1.0, every=1):
        _, reading, drive = self.run(law, setpoints, seed, gain)
        columns = {"time (s)": self.period * np.arange(len(drive)), "setpoint": setpoints}
        columns |= {"reading": reading, "drive": drive}
        return {name: column[::every] for name, column in columns.items()}

    def guessed_pid(self):
        """Gentle gains such as someone might start from."""
        lag = self.denominator[-2 - self.integrates]
        if self.integrates:
            return Pid(0.25 / self.numerator[0] / (lag + self.delay), 0, 0, 0, 1, 1, self)
        kp = 1.2 / self.numerator[0]
        return Pid(kp, kp / lag, 0, 0, 1, lag, self)

    def fitted(self, *logs, **options):
        columns = {"input": "drive", "output": "reading", "reference": "setpoint"}
        return tuner.fit(*logs, limits=self.limits, **columns, **options)

    def tuned(self, plant, **options):
        return tuner.tune(plant, limits=self.limits, period=self.period, **options)


class Pid:
    """The PID of the manual, whose coefficients are for one period. It runs at `every` such."""

    def __init__(self, kp, ki, kd, tf, b, tt, machine, every=1):
        self.gains, self.machine, self.every = (kp, ki, kd, tf, b, tt), machine, every
        self.integral = self.derivative = self.drive = self.calls = 0
        self.last = None

    def __call__(self, setpoint, reading):
        (kp, ki, kd, tf, b, tt), h = self.gains, self.machine.period
        self.calls += 1
        if (self.calls - 1) % self.every == 0:
            change, self.last = reading - (reading if self.last is None else self.last), reading
            self.derivative = (tf * self.derivative - kd * change) / (tf + h)
            wanted = kp * (b * setpoint - reading) + self.integral + self.derivative
            self.drive = min(max(wanted, self.machine.limits[0]), self.machine.limits[1])
            unwinding = min(h / tt, 1) * (self.drive - wanted) if ki else 0.0
            self.integral += ki * h * (setpoint - reading) + unwinding
        return self.drive


def first_round(seed):
    machine = Machine.of(seed)
    before = machine.log(machine.guessed_pid(), machine.held([1, 0.6], 6), [seed, 1])
    return machine, before, machine.tuned(machine.fitted(before))


def after_log(machine, design, change, seed):
    """A log of one to three moves under the design's gains, in every row or only in some."""
    rng = np.random.default_rng([seed, 2])
    kp, ki, *rest = design.controller.gains
    every = 10 if change == "ten times the period" else 1
    law = Pid(kp, kp / ki if change == "Ti for ki" else ki, *rest, machine, every)
    setpoints = machine.held([rng.uniform(0.7, 1.1), 0.5, 0.8][: rng.integers(1, 4)], 6)
    gain = {"gain × 1.5": 1.5, "gain × 0.5": 0.5}.get(change, 1.0)
    return machine.log(law, setpoints, [seed, 3], gain, rng.choice([1, max(every, 3)]))


def change_of(seed):
    """Unchanged in half of the seeds. Each fault meets each kind of machine."""
    return FAULTS[seed // 8 % 4] if seed // 4 % 2 else UNCHANGED


def is_named(change, measured, notices):
    """Whether the cause is right, and for a mistake in pasting, which mistake it is."""
    fields = {name: value for each in notices for name, value in each.fields.items()}
    if change == "ten times the period":
        return fields.get("period_factor") == 10
    if change == "Ti for ki":
        return any("Ti" in each.message for each in notices if each.code == "other-gains")
    return measured.cause == (None if change == UNCHANGED else "machine-differs")


def pairs(seeds):
    counts = collections.defaultdict(collections.Counter)
    for seed in seeds:
        (machine, _, design), change = first_round(seed), change_of(seed)
        try:
            found = tuner.check(
                machine.fitted(after_log(machine, design, change, seed)), design=design
            )
        except ValueError as error:
            print(f"Seed {seed}, {change}: {error}", flush=True)
            counts[change].update(pairs=1)
            continue
        is_right = found.measured.as_predicted is (change == UNCHANGED)
        named = is_right and is_named(change, found.measured, found.notices)
        if not named:
            print(f"Seed {seed}, {change}: {tuner.verdict(found)}", flush=True)
        counts[change].update(pairs=1, right=is_right, named=named)
    print("\n| Change | Pairs | Right answer | Right cause |\n|---|--:|--:|--:|")
    for change, count in counts.items():
        print(f"| {change} | {count['pairs']} | {count['right']} | {count['named']} |")


def true_errors(machine, design):
    """The IAE after a step and after a load, under the compiled header with a perfect sensor."""
    quiet, found = machine._replace(noise=0.0, count=1e-9 * machine.step), []
    size = design.requirements.step
    for setpoint, load in ((size, 0.0), (0.0, -0.1 * machine.limits[1])):
        header, setpoints = (
            Header(tuner.export(design)),
            np.full(round(20 * machine.pace / machine.period), setpoint),
        )
        header.start(0.0)
        true = quiet.run(lambda r, y, h=header: h([r], [y])[0], setpoints, 0, load=load)[0]
        found.append(np.abs(true - setpoint).sum())
    return np.array(found)


def poorest_first_round(machine, seed, asked):
    """The smallest and shortest step under gentle gains that gets new ones, and their design."""
    for share, paces in ((0.25, 2), (0.5, 3), (1, 4)):
        log = machine.log(machine.guessed_pid(), machine.held([share], paces), [seed, 1])
        with contextlib.suppress(ValueError, tuner.InfeasibleError):
            return log, machine.tuned(machine.fitted(log), **asked)
    raise SystemExit(f"Seed {seed} gets no gains from any single step.")


def rounds(seeds):
    print("| Seed | First round | Second | Ms | Range of settling, first | Second | Third round |")
    print("|--:|--:|--:|--:|--:|--:|---|")
    near = 0
    for seed in seeds:
        machine = Machine.of(seed, noise=(0.004, 0.01))
        asked = {"goal": "balanced", "from_": 0, "to": machine.step, "noise": machine.noise}
        logs, designs = map(list, zip(poorest_first_round(machine, seed, asked)))
        for later in (2, 3):
            law = Pid(*designs[-1].controller.gains, machine)
            logs.append(machine.log(law, machine.held([1, 0.5, 0.8], 6), [seed, later]))
            designs.append(
                tuner.tune(machine.fitted(*logs), design=designs[-1], noise=machine.noise)
            )
        text = (
            f"{machine.numerator[0]}*exp(-{machine.delay}*s)/({_polynomial(machine.denominator)})"
        )
        least = true_errors(machine, machine.tuned(text, **asked))
        first, second = (np.mean(true_errors(machine, each) / least) for each in designs[:2])
        ms = tuner.check(text, design=designs[1], **asked).metrics.ms
        widths = [
            (high or np.inf) / low for low, high in (d.ranges["settling_time"] for d in designs[:2])
        ]
        near += second <= NEAR_OPTIMUM
        figures = " | ".join(f"{each:.2f}" for each in (first, second, ms, *widths))
        print(f"| {seed} | {figures} | {tuner.verdict(designs[2]).grade} |", flush=True)
    print(f"\n{near} of {len(seeds)} end their second round within 10% of the optimum.")


def _polynomial(coefficients):
    return "+".join(f"{each:.9g}*s^{power}" for power, each in enumerate(coefficients[::-1]))


def servo():
    from outside_servo import LIMITS, PERIOD, Servo

    logs = (SHARED / "cases" / f"geared_servo{ending}.csv" for ending in ("", "_hunting"))
    model, true = tuner.fit(*logs, limits=LIMITS), Servo(0)
    vars(true).update(armature=0.012, load=0.003, damping=0.25, friction=0.1)
    vars(true).update(torque=2.5, play=0.5, dead_band=15)
    print(*model.measured[-1].symptoms, sep="\n")
    design = tuner.tune(model, limits=LIMITS, period=PERIOD)
    print("After the second round:", true.figures(Header(tuner.export(design))))


def speed():
    from plants.record import Record
    from tuner.measuring.measure import measure
    from tuner.models.summary.measured import signals_in

    machine = Machine.of(0)
    setpoints = np.resize(machine.held([1, 0.6], 6), 1_000_000)
    log = machine.log(machine.guessed_pid(), setpoints, 0)
    machine.fitted({name: column[:2000] for name, column in log.items()})  # It compiles.
    began = time.process_time()
    machine.fitted(log)
    fitted = time.process_time()
    series = log["time (s)"], log["drive"], log["reading"], np.arange(len(setpoints))
    measure(signals_in(Record(*series, machine.period, setpoint=setpoints), machine.limits))
    measuring = time.process_time() - fitted
    print(
        f"Measuring takes {measuring / (fitted - began - measuring):.2f} times as long as fitting."
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=["pairs", "rounds", "servo", "speed"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int)
    options = parser.parse_args()
    if options.job in ("servo", "speed"):
        return {"servo": servo, "speed": speed}[options.job]()
    job, usual = {"pairs": (pairs, 200), "rounds": (rounds, 10)}[options.job]
    return job(range(options.seed, options.seed + (options.count or usual)))


if __name__ == "__main__":
    main()
