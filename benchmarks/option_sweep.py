"""Every structure, target, goal and command, with each option: no traceback, and none ignored.

    python benchmarks/option_sweep.py [STRUCTURE ...]

A command must end with exit 0, or with one message. An option must be refused, or change what the
command gives: its exported files, controller, figures or notices. That the design's requirements
repeat the option does not count. Limits are set tighter than the plain result, so that they bind.
"""

import itertools
import json
import sys
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

from click.testing import CliRunner

from firmware_bridge import targets
from tuner.cli import main
from tuner.options.names import GOALS

LAGS = "exp(-0.5*s)/((4*s+1)*(s+1))"
OTHER = "0.4*exp(-s)/(3*s+1)"
BELT = "exp(-0.25*s)*(s^2+0.02*s+1)/((0.25*s^2+0.02*s+1)*(4*s+1))"
SQUARE = f"{LAGS}, {OTHER}; -{OTHER}, {LAGS}"
LOOP = "--period", 0.25, "--limits", 0, 100


def _on(plant, *flags):
    return "--plant", plant, *LOOP, *flags


STRUCTURES = {
    **{
        name: (_on(LAGS), ("--controller", name))
        for name in ("p", "pi", "pd", "pid", "lead-lag", "2p2z", "3p3z", "smith", "fuzzy-pi")
    },
    "feedforward": (_on(LAGS), ("--feedforward",)),
    "disturbance": (_on(f"{LAGS}, {OTHER}"), ("--feedforward",)),
    "notch": (_on(BELT), ("--controller", "pi", "--notch", "auto")),
    "cascade": (_on(f"{LAGS}; exp(-0.25*s)/(s+1)"), ("--controller", "cascade")),
    "state-feedback": (_on(f"{LAGS}; exp(-0.25*s)/(s+1)"), ("--controller", "state-feedback")),
    "multiloop": (_on(SQUARE), ("--controller", "multiloop")),
    "mimo": (_on(SQUARE), ("--controller", "mimo")),
    "scheduled": (
        ("--plant", "tanks", "--limits", 0, 10, "--period", 4, "--setpoint", 2, "--setpoint", 7),
        ("--controller", "scheduled"),
    ),
    "heat-cool": (
        ("--plant", "peltier", "--limits", -100, 100, "--period", 1, "--from", 15, "--to", 35),
        ("--controller", "heat-cool"),
    ),
}
"""For each: the flags of its plant, and those of its controller."""

EXPORT_OPTIONS = [
    ("--name", "vat"),
    ("--pick", 1),
    ("--output-counts", 1000),
    ("--fixed-point", "--sensor-range", -50, 150, "--sensor-counts", 65535),
    *(("--target", name) for name in targets.NAMES),
]


class Outcome(NamedTuple):
    stored: dict
    exports: dict


class Fault(Exception):
    """A traceback, or an option that changed nothing."""


def tuning_options(plain):
    """Each with a value that must matter to this plain design."""
    metrics, asked = plain["metrics"], plain["requirements"]
    options = [
        ("--safe-output", 3),
        ("--heater", "heater_bed"),
        ("--name", "vat"),
        ("--relay-period", 4 * plain["controller"]["period"]),
        ("--firmware-setting", "smooth_time", 2),
        ("--cost", "ise"),
        ("--from", 5, "--to", 9),
        ("--step", 0.5 * asked["step"]),
        ("--load", 2),
        ("--tolerance", 0.2 * abs(asked["step"])),
        ("--motion", 0.5, 0.2),
        ("--setpoint", 5),
        ("--operating-input", 0.3 * asked["limits"][1]),
        ("--noise", asked["limits"][1] / metrics["noise_gain"]),
        ("--set", "rate_limit", 0.01 * asked["limits"][1] / plain["controller"]["period"]),
        ("--vary", "dead_band", 0, 1),
        ("--equations", "tanks"),
        ("--window", 0, 10),
        ("--ms", 1.25),
        ("--max-noise-gain", 0.5 * metrics["noise_gain"]),
        ("--optimizer", "ga"),
        ("--seed", 1),
        ("--current", 1, 0.2, 0),
        ("--current-band", 100, 5, 0),
        ("--outer-period", 2 * plain["controller"]["period"]),
        ("--inference", "mamdani"),
        ("--sets", 3),
        ("--no-schedule",),
        ("--objective", "iae"),
        ("--scheduler", "local"),
    ]
    tighter = {
        "--max-overshoot": ("overshoot_percent", 0.5),
        "--max-settling-time": ("settling_time", 0.9),
        "--min-gain-margin": ("gain_margin", 1.2),
        "--min-phase-margin": ("phase_margin", 1.1),
        "--crossover": ("crossover", 0.8),
        "--min-bandwidth": ("bandwidth", 1.05),
    }
    for flag, (figure, factor) in tighter.items():
        if metrics[figure] and not (figure == "overshoot_percent" and metrics[figure] < 0.1):
            options.append((flag, factor * metrics[figure]))
    return options


def invoked(*words):
    """The command's result, or None where it refuses with a message."""
    done = CliRunner().invoke(main, list(map(str, words)))
    if not isinstance(done.exception, SystemExit | None):
        frames = "".join(traceback.format_exception(done.exception)[-3:])
        raise Fault(f"tuner {' '.join(map(str, words))}\n{frames}")
    return None if "Error: " in done.stderr else done


def outcome(*words):
    """The JSON and the exports that the command writes, or None where it refuses."""
    with tempfile.TemporaryDirectory() as out:
        if not invoked(*words, "--out", out):
            return None
        files = {path.name: path.read_text() for path in Path(out).iterdir()}
    stored = json.loads(files.get("design.json") or files.get("check.json") or "{}")
    exports = {name: text for name, text in files.items() if not name.endswith((".json", ".html"))}
    return Outcome(stored, exports)


def heeded(plain, command, option):
    """Raise a Fault if adding the `option` to the command leaves its `plain` outcome as it is."""
    if command[0] != "export":  # Drawing a report takes far longer than a tuning.
        done = invoked(*command, *option, "--json")
        if not done or _shown(json.loads(done.stdout)) != _shown(plain.stored):
            return
    found = outcome(*command, *option)
    if found and found.exports == plain.exports:
        raise Fault(f"tuner {' '.join(map(str, command))}\n  ignores {' '.join(map(str, option))}")


def _shown(stored):
    return [
        stored.get(key)
        for key in ("controller", "metrics", "notices", "search", "current", "cases")
    ]


def trials(structure, target, goal, folder, with_options):
    """Yield a function for each trial of a structure, target and goal. It may raise a Fault."""
    plant, controller = STRUCTURES[structure]
    tune = "tune", *plant, *controller, "--target", target, *(("--goal", goal) if goal else ())
    if not (plain := outcome(*tune)):
        return
    (path := Path(folder, "design.json")).write_text(json.dumps(plain.stored))
    yield lambda: outcome("check", *plant, "--design", path)
    yield lambda: outcome("check", *_on(OTHER), "--design", path)
    yield lambda: outcome("explore", path, "--trials", 6)
    if with_options:
        for option in tuning_options(plain.stored):
            yield lambda option=option: heeded(plain, tune, option)
        exported = outcome("export", path)
        for option in (each for each in EXPORT_OPTIONS if each != ("--target", target)):
            yield lambda option=option: heeded(exported, ("export", path), option)


def sweep(structures):
    """Options are tried under each structure's usual goal, for every target that takes it."""
    count, faults = 0, []
    for structure, target, goal in itertools.product(structures, targets.NAMES, (None, *GOALS)):
        with_options = goal is None and (target == "native" or structure not in ("p", "pi", "pd"))
        with tempfile.TemporaryDirectory() as folder:
            pending, count = trials(structure, target, goal, folder, with_options), count + 1
            while True:
                try:
                    if not (trial := next(pending, None)):
                        break
                    count += 1
                    trial()
                except Fault as fault:
                    faults.append(fault)
                    print(fault, flush=True)
    print(f"{count} commands, {len(faults)} faults")
    return faults


if __name__ == "__main__":
    sys.exit(bool(sweep(sys.argv[1:] or STRUCTURES)))
