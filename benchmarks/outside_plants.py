"""Log a machine in someone else's simulator, tune with defaults, and run the header on it.

    python benchmarks/outside_plants.py [NAME ...]
    python benchmarks/outside_plants.py servo drive balancer profile [--seed 0] [--count 10]
                                        [--keep DIR] [--flags "--ms 2"]

The second form sets the header against hand-style gains, on seeded variations of four machines.
outside_motion.py runs it, and each machine's module defines its figures. The first form checks the
predictions on single machines, by default on all of them, as follows.

The tool is given the log and the drive's limits, and nothing else. The compiled header brings the
machine to the start of the design's move, and then makes that move. Its overshoot and settling
time are set beside the predicted ones. Ms is measured at the move's end, from the loop's answer to
a sum of sines that is added to the drive.

Those sines do not break a joint with friction away, and then their answer says nothing of the
margins: on the geared servo, loops with an Ms of 1.41, 1.79 and 2.37 read 2.14, 1.90 and 1.62. So a
position's Ms is measured with its friction, its dead band and the header's compensation for them
switched off, since in motion all three are steady. The figure with them on is given as "At rest",
and is not judged. Hunting shows in the settling time.
"""

import argparse
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import outside_motion
from compiled import Header
from msgspec.structs import replace
from outside_machines import DcDrive, Joint, TcLab, body

import tuner

HARMFUL = 1.4
"""The factor over its limit from which a true Ms counts as harmful."""

AGREES = 0.25
"""The share of the true figure within which a prediction counts as right."""

PROBE_SHARE = 0.03
"""The RMS of the added sines, as a share of the drive's range."""


class Experiment(NamedTuple):
    """Each level is held for `rows`. They are drives, or with a PID's `gains` its setpoints."""

    machine: object
    levels: list
    rows: int
    gains: tuple | None = None


_GEARBOX = 'name="motor" armature="0.012" damping="0.25" frictionloss="0.1"'
_ROTOR = 'name="motor" damping="0.002" frictionloss="0.01"'
_PLAY = body('range="-0.25 0.25" solreflimit="0.002 1"', 0.003)
_LOOSE = body('range="-0.15 0.15" solreflimit="0.002 1" frictionloss="0.02"', 0.01)
_GREASED = body('range="-0.4 0.4" solreflimit="0.002 1" damping="0.02" frictionloss="0.1"', 0.05)
_FAN = {"load_parameter": {"a": 0.5, "b": 0.02, "c": 1e-4, "j_load": 0.05}}

EXPERIMENTS = {
    "heater, one step": Experiment(TcLab(1), [0, 60, 60, 60, 60, 60, 60, 60], 100),
    "weak heater, under a PI": Experiment(TcLab(2), [21, 35, 42, 30], 400, (8, 0.06, 0)),
    "DC motor's speed": Experiment(
        DcDrive("Cont-SC-PermExDc-v0", "omega", 0.002, (-1, 1), 0.2, load=_FAN),
        [0, 0.2, 0.5, 0.3],
        150,
    ),
    "series motor's speed": Experiment(
        DcDrive("Cont-SC-SeriesDc-v0", "omega", 0.002, (0, 1), 0.2), [0, 0.2, 0.4, 0.3], 200
    ),
    "series motor's current": Experiment(
        DcDrive("Cont-CC-SeriesDc-v0", "i", 0.0005, (0, 1), 0.3), [0, 0.15, 0.4, 0.25], 250
    ),
    "geared servo with play": Experiment(
        Joint(body(_GEARBOX, 1e-5, _PLAY), 2.5, 0.005, dead_band=15),
        [0, 30, -20, 45, 0],
        200,
        (8, 20, 0.1),
    ),
    "arm under gravity": Experiment(
        Joint(body(_GEARBOX, 1e-3, mass=0.4, reach=0.2), 2.5, 0.005, gravity=9.81),
        [0, 40, 80, 20, 60],
        300,
        (5, 10, 0.2),
    ),
    "flywheel": Experiment(
        Joint(body(_ROTOR, 1e-3), 0.3, 0.01, speed=True), [0, 80, 160, 110], 300
    ),
    "belt drive": Experiment(
        Joint(
            body(_ROTOR, 2e-4, body('stiffness="3" damping="0.001"', 6e-4)),
            0.3,
            0.002,
            counts=65536,
            speed=True,
        ),
        [0, 80, 160, 110],
        1000,
    ),
    "heavy joint, read beyond its play": Experiment(
        Joint(
            body(
                'name="motor" armature="0.08" damping="0.6" frictionloss="0.7"',
                1e-4,
                _GREASED,
            ),
            8,
            0.01,
            counts=16384,
            reads_load=True,
        ),
        [0, 40, 10, -35, -25, 0],
        200,
        (6, 6, 0.4),
    ),
    "pulley with friction": Experiment(
        Joint(body('name="motor" damping="0.01" frictionloss="0.06"', 2e-3), 0.4, 0.004, 2000),
        [0, 90, 0, -130, 60, -70, 0],
        120,
    ),
    "conveyor, both ways": Experiment(
        Joint(
            body('name="motor" damping="0.02" frictionloss="0.2"', 5e-3),
            1.0,
            0.01,
            counts=8192,
            dead_band=10,
            speed=True,
        ),
        [0, 150, 0, -120, 200, 100],
        120,
    ),
    "series motor with a fan": Experiment(
        DcDrive(
            "Cont-SC-SeriesDc-v0",
            "omega",
            0.005,
            (0, 1),
            0.5,
            motor={"motor_parameter": {"r_a": 0.1, "l_e": 0.004, "l_e_prime": 0.002}},
            load={"load_parameter": {"a": 0.3, "b": 0.01, "c": 3e-4, "j_load": 0.02}},
        ),
        [0, 0.3, 0.6, 0.45],
        300,
    ),
    "shunt motor's speed": Experiment(
        DcDrive("Cont-SC-ShuntDc-v0", "omega", 0.002, (0, 1), 0.3, load=_FAN),
        [0, 0.15, 0.3, 0.2],
        400,
    ),
    "turntable, read beyond its play": Experiment(
        Joint(
            body('name="motor" armature="0.03" damping="0.3" frictionloss="0.15"', 1e-5, _LOOSE),
            4,
            0.005,
            counts=8192,
            dead_band=8,
            reads_load=True,
        ),
        [0, 60, 20, -40, -30, 0],
        300,
        (5, 8, 0.2),
    ),
}


def logged(experiment):
    machine, levels, rows, gains = experiment
    machine.reset()
    table, integral, last = [], 0.0, machine.read()
    for row, level in enumerate(np.repeat(levels, rows)):
        reading, drive = machine.read(), level
        if gains:
            kp, ki, kd = gains
            integral = np.clip(integral + ki * machine.period * (level - reading), *machine.limits)
            wanted = kp * (level - reading) + integral - kd * (reading - last) / machine.period
            drive, last = np.clip(wanted, *machine.limits), reading
        machine.advance(drive)
        table.append((row * machine.period, drive, reading, level))
    names = ["time (s)", "drive", "measured", *(["setpoint"] if gains else [])]
    return dict(zip(names, np.transpose(table), strict=False))


def closed(machine, header, setpoint, loads):
    """The true outputs, and the drives with their loads."""
    rows = []
    for load in loads:
        drive = np.clip(header([setpoint], [machine.read()])[0] + load, *machine.limits)
        rows.append((machine.true(), drive))
        machine.advance(drive)
    return np.transpose(rows)


def uncompensated(design):
    """The header of the same gains, with nothing added for friction or a dead band."""
    plain = replace(design, requirements=replace(design.requirements, settings={}))
    header = Header(tuner.export(plain, force=True))
    header.start(0.0)
    return header


def measured(machine, design):
    """The move's overshoot and settling time, Ms, and the sines' peak on the machine as it is."""
    move, step = design.requirements.move, design.requirements.step
    rows = 2 * max(round(2 * design.search.horizon / machine.period), 200)
    header, quiet = Header(tuner.export(design)), np.zeros(rows)
    machine.reset()
    header.start(0.0)
    closed(machine, header, move.start, quiet)
    errors = closed(machine, header, move.end, quiet)[0] - move.end
    outside = np.flatnonzero(np.abs(errors) > design.requirements.band(step))
    unsettled = outside.max(initial=-1) + 1
    settling = machine.period * unsettled if unsettled < 0.75 * rows else np.inf

    bins = np.unique(np.geomspace(1, 0.45 * rows, 40).astype(int))
    spectrum = np.zeros(rows // 2 + 1, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(bins)))
    sines = np.fft.irfft(spectrum)
    sines *= PROBE_SHARE * np.ptp(machine.limits) / sines.std()

    def peak(header):
        drives = closed(machine, header, move.end, np.tile(sines, 5))[1].reshape(5, rows)
        return np.abs(np.fft.rfft(drives[1:].mean(axis=0))[bins] / np.fft.rfft(sines)[bins]).max()

    ms = at_rest = peak(header)
    if machine.holds_still:
        machine.free()
        ms = peak(uncompensated(design))
    return max((errors * np.sign(step)).max(), 0.0), settling, ms, at_rest


def check_predictions(names):
    print("| Machine | Simulator | Model | Verdict | Overshoot | Settling, s | Ms | At rest | |")
    print("|---|---|---|---|--:|--:|--:|--:|---|")
    for name in names or EXPERIMENTS:
        machine = EXPERIMENTS[name].machine
        try:
            model = tuner.fit(logged(EXPERIMENTS[name]), limits=machine.limits)
            design = tuner.tune(model, limits=machine.limits)
        except (ValueError, tuner.InfeasibleError) as error:
            print(f"| {name} | {machine.simulator} | | {str(error)[:60]}… | | | | | no gains |")
            continue
        asked, metrics = design.requirements, design.metrics
        overshoot, settling, ms, at_rest = measured(machine, design)
        promised = (
            abs(asked.step) * metrics.overshoot_percent / 100,
            metrics.settling_time or np.inf,
        )
        agrees = abs(promised[0] - overshoot) <= max(AGREES * overshoot, asked.band(asked.step))
        agrees &= bool(np.isclose(promised[1], settling, rtol=AGREES, atol=0))
        outcome = "harmful" if ms > HARMFUL * asked.ms else "as predicted" if agrees else "differs"
        pairs = zip((*promised, metrics.ms), (overshoot, settling, ms), strict=True)
        cells = [name, machine.simulator, model.structure, tuner.verdict(design).grade]
        cells += [f"{ours:.3g} ({true:.3g})" for ours, true in pairs]
        cells += [f"({at_rest:.3g})" if machine.holds_still else "", outcome]
        print(f"| {' | '.join(cells)} |", flush=True)
    print("\nEach figure is the predicted one, with the true one in brackets.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--seed", type=int, default=0, help="the first variation")
    parser.add_argument("--count", type=int, default=10, help="how many variations")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep logs and rivals here")
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags for tuner tune")
    options = parser.parse_args()
    known = [*outside_motion.MACHINES, *EXPERIMENTS]
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"There is no machine {unknown[0]!r}. Choose from: {'; '.join(known)}.")
    if options.seed < 0 or options.count < 1:
        parser.error("--seed must be at least 0, and --count at least 1.")
    single = [name for name in options.names if name in EXPERIMENTS]
    if single or not options.names:
        check_predictions(single)
    if varied := [name for name in options.names if name not in EXPERIMENTS]:
        seeds = range(options.seed, options.seed + options.count)
        outside_motion.main(varied, seeds, options.keep, options.flags)


if __name__ == "__main__":
    main()
