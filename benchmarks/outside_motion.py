"""Take seeded variations of a machine from a closed-loop log to a compiled header, and judge it.

A machine is a class that is made from a seed. Its module defines the test, and it has:

- `flags` for `tuner tune`, and `log()`, which gives the columns under its `logged` PIDs;
- `rival()`, the best PIDs of a grid, and `ms(pids)`, from its own linearisation;
- `figures(law)`, from a run on the outside simulator, and `checks(ours, rival, logged)`.
"""

import collections
import hashlib
import inspect
import json
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from compiled import Header
from hand_loops import Cascade
from outside_balancer import Balancer
from outside_drive import Drive
from outside_machines import Joint
from outside_profile import Profile
from outside_servo import MotorSideServo, Servo

from tuner.cli import main as tuner_command

MACHINES = {
    "servo": Servo,
    "motor-side": MotorSideServo,
    "drive": Drive,
    "balancer": Balancer,
    "profile": Profile,
}

PASSES = 0.9
"""The share of the variations that must meet every check."""

ON_ALL = {"stands"}
"""The checks that no variation may miss."""


class NoHeaderError(Exception):
    """`tuner tune` refused or failed."""


def prepared(name, seed, keep):
    """The log's path, and the figures of the rival and of the logged controller.

    Both are kept in the folder `keep`, under a digest of the code that made them.
    """
    sources = [Path(inspect.getfile(part)) for part in (MACHINES[name], Cascade, Joint)]
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:8]
    log, results = (keep / f"{name}-{seed}-{digest}.{ending}" for ending in ("csv", "json"))
    if not (log.exists() and results.exists()):
        machine = MACHINES[name](seed)
        columns = machine.log()
        lines = [",".join(f"{x:.7g}" for x in row) for row in zip(*columns.values(), strict=True)]
        _write(log, "\n".join([",".join(columns), *lines, ""]))
        others = {
            who: {
                "figures": machine.figures(Cascade(pids)),
                "note": f"{' '.join(map(str, pids))}, Ms {machine.ms(pids):.2f}",
            }
            for who, pids in (("rival", machine.rival()), ("logged", machine.logged))
        }
        _write(results, json.dumps(others | {"truth": vars(machine)}, indent=1))
    return log, json.loads(results.read_text())


def _write(path, text):
    """Whole or not at all, since several runs may share the folder."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_text(text)
        draft.replace(path)


def tuned(log, flags):
    """The compiled header from `tuner tune`."""
    with tempfile.TemporaryDirectory() as folder:
        result = CliRunner().invoke(tuner_command, ["tune", str(log), *flags, "--out", folder])
        header = Path(folder, "controller.h")
        if not isinstance(result.exception, SystemExit | None):
            raise NoHeaderError(repr(result.exception))
        if not header.exists():
            said = result.stderr.rpartition("Error:")[2] or result.output
            raise NoHeaderError(f"exit {result.exit_code}: {said}")
        return Header(header.read_text())


def judge(name, seeds, keep, extra_flags):
    """Print each variation's figures, and return the machine's row of the last table."""
    kind, counts, passed = MACHINES[name], collections.Counter(), 0
    flags = [*kind.flags.split(), *extra_flags]
    print(f"\n## {kind.title}\n\n    tuner tune LOG {shlex.join(flags)}")
    for seed in seeds:
        machine, (log, others) = kind(seed), prepared(name, seed, keep)
        rival, logged = others["rival"]["figures"], others["logged"]["figures"]
        checks, began = dict.fromkeys(machine.checks(logged, rival, logged), False), time.time()
        try:
            header = tuned(log, flags)
            tuning = time.time() - began
            ours = machine.figures(header)
        except (NoHeaderError, subprocess.CalledProcessError, OSError, FloatingPointError) as error:
            line = f"MISS: {' '.join(str(error).split())[:300]}"
        else:
            checks = machine.checks(ours, rival, logged)
            missed = ", ".join(check for check, met in checks.items() if not met)
            line = f"{_shown(ours)} | {f'MISS: {missed}' if missed else 'pass'}"
            line += f" | tuned in {tuning:.1f} s, run in {time.time() - began - tuning:.1f} s"
        print(f"\nSeed {seed}, {log}\n  ours    {line}")
        for who in ("rival", "logged"):
            print(f"  {who:8}{_shown(others[who]['figures'])} | {others[who]['note']}", flush=True)
        counts.update({check: int(met) for check, met in checks.items()})
        passed += all(checks.values())
    is_done = passed >= PASSES * len(seeds)
    is_done &= all(count == len(seeds) for check, count in counts.items() if check in ON_ALL)
    each = ", ".join(f"{check} {count}" for check, count in counts.items())
    return f"| {kind.title} | {passed} of {len(seeds)} | {each} | {'yes' if is_done else 'no'} |"


def _shown(figures):
    return " | ".join(
        f"{name}: {' / '.join(f'{x:.3g}' for x in np.atleast_1d(values).tolist())}"
        for name, values in figures.items()
    )


def main(names, seeds, keep, extra_flags):
    with tempfile.TemporaryDirectory() as scratch:
        keep = keep or Path(scratch)
        keep.mkdir(parents=True, exist_ok=True)
        rows = [judge(name, seeds, keep, extra_flags) for name in names]
    print("\n| Machine | Meet every check | Meet each | Enough |\n|---|--:|---|---|")
    print("\n".join(rows))
