"""A seeded campaign of faults against one trial, on each stand-in for other people's firmware.

Each run must have the drive off in the stated time, change no saved setting, score no trial that
differs from the truth, and leave every setting as it was: at the latest after the next run.

Usage: python benchmarks/stock_faults.py [RUNS] [FIRST_SEED]
"""

import contextlib
import functools
import json
import math
import sys
from collections import Counter, defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from faults import Killed
from rigs import Case

import tuner
from firmware_bridge.errors import LinkLost
from hil.emulator.device import Sensor
from hil.emulator.stock.plants import HeaterBlock, SimulatedHeater
from hil.emulator.virtual import VirtualPort
from hil.rig import Settings
from hil.stock.heating import UNSCORED_S
from tuner.rigs.emulation import Emulated
from tuner.rigs.procedures.session import Session
from tuner.rigs.request import RigRequest
from tuner.rigs.stand_in import Hardware

BOARDS = "marlin", "old marlin", "klipper", "kalico", "simplefoc", "tclab"
KINDS = "killed", "unplugged", "reset", "refused", "stalled", "detached", "stuck"
DEAD_MAN_S = {"marlin": 21, "klipper": 21, "kalico": 21}
"""From the host's last word. The others have no such time."""

UNSEEN_S = {"simplefoc": 6, "tclab": 90}
"""From a sensor's failure to the drive's end. For a heater, the time at full power after it:
22 s on a printer, and on a TCLab its guard's own answer time."""

COMMANDS = {
    "marlin": ("M85", "M104", "M105", "M301", "M503", "M27"),
    "klipper": ("SET_IDLE_TIMEOUT", "SET_HEATER_TEMPERATURE", "SET_HEATER_PID", "G4"),
    "simplefoc": ("", "E", "VP", "VI", "VL", "MD", "MS", "C"),
    "tclab": ("T1", "Q1", "X"),
}
QUICK = HeaterBlock(60.0, 10.0, 0.25, 6e-4, 1.0, 1.5)
LAB = Case(0.6, [12.0], 1.0, Settings(0.5, (0, 100), (10, 80), 45))
WHERE = {
    "simplefoc": {"setpoint": 20, "safe_range": (-20, 60)},
    "tclab": {"setpoint": 45, "safe_range": (10, 80)},
}


def machine(board, seed=0):
    name = board.removeprefix("old ")
    sensor = (
        Sensor(None, 2e-4, 3.835e-4, seed)
        if name == "simplefoc"
        else Sensor(None, 0.04, 0.04, seed)
    )
    process = (
        None
        if name == "simplefoc"
        else LAB.process()
        if name == "tclab"
        else SimulatedHeater(QUICK)
    )
    rig = Emulated(name, Hardware(process, sensor))
    device = rig.device
    if board == "old marlin":
        device.version = 1, 1, 9
    if name == "simplefoc":
        device.pass_us = 1030
    elif name != "tclab":
        device.zones["extruder"].saved = 16.0, 1.5, 30.0
    device.reset()
    if rig.board in ("marlin", "tclab"):
        rig.link = VirtualPort(device, 0.1)
    return rig


def connected(rig, out):
    where = WHERE.get(rig.board, {"setpoint": 90, "safe_range": (0, 130)})
    return tuner.connect(rig, out=out, accept_no_timeout=True, **where)


def job_on(rig, out, **request):
    return connected(rig, out).driver.job(RigRequest(**request))


@functools.cache
def design(board):
    """For stock Klipper, the gains are pasted before the trial."""
    if board == "tclab":
        return LAB.tune(controller="pi", goal="load"), None
    with TemporaryDirectory() as out, job_on(machine(board), out) as job:
        found = job.tune(job.identify()[0], {})
        return found, job.gains_of(found)


def trial(board, rig, out):
    found = design(board)[0]
    if board != "tclab":
        with job_on(rig, out, duration=1 if board == "simplefoc" else 10) as job:
            return job.trial(found).trials[0].measured
    driver = connected(rig, out).driver
    with driver.bench(driver.settings(found), {}) as bench:
        score = Session(bench, found, 1, None).run(found.controller.gains).score
        return score and score._asdict()


def settings(device):
    """Those in force, and those that are saved."""
    if hasattr(device, "zones"):
        zones = device.zones.values()
        return [device.timeout, *(z.gains for z in zones)], [z.saved for z in zones]
    if hasattr(device, "values"):
        console = device.monitored, device.verbosity, device.decimals
        return [device.values | {"E": 0}, *console], dict(device.sketch)
    return [], []


class Faulty:
    """A port or a web server, up to a fault at some time or before some command."""

    real_time = False

    def __init__(self, rig, kind=None, rng=None, due=(math.inf, math.inf), journal=None):
        self.inner, self.device, self.board = rig.link, rig.device, rig.board
        self.name, self.now, self.close = rig.name, rig.link.now, lambda: None
        self.kind, self.rng, self.due, self.journal = kind, rng, due, journal
        self.sent, self.struck, self.until, self.held, self.at_death = 0, None, 0, b"", None

    def gate(self, sending):
        """Whether replies are held up."""
        self.sent += sending
        if self.struck is None and (self.now() >= self.due[0] or self.sent >= self.due[1]):
            self.strike()
        if self.struck is not None and self.kind in ("killed", "unplugged"):
            raise Killed if self.kind == "killed" else LinkLost("unplugged")
        if self.now() > self.until:
            self.device.unknown = ()
        return self.kind == "stalled" and self.now() < self.until

    def strike(self):
        device, rng, self.struck = self.device, self.rng, self.now()
        self.until = self.struck + 10 ** rng.uniform(-0.5, 1.7)
        if self.kind == "reset":
            device.reset()
        elif self.kind == "killed":
            written = self.journal.read_bytes() if self.journal.exists() else b""
            self.at_death = written + b'{"event":"owed","machi'
        elif self.kind == "refused":
            device.unknown = (str(rng.choice(COMMANDS[self.board])),)
        elif self.kind in ("detached", "stuck"):
            owner = device.zones["extruder"] if hasattr(device, "zones") else device
            sensor, first = owner.sensor, []
            cools = self.kind == "detached" and self.board != "simplefoc"

            def failed(true):
                first[:] = first or [sensor(true)]
                left = math.exp((self.struck - self.now()) / 15)
                return sensor(25 + (first[0] - 25) * left) if cools else first[0]

            owner.sensor, self.mend = failed, lambda: setattr(owner, "sensor", sensor)

    def mend(self):
        self.device.unknown = ()

    def read(self):
        stalled = self.gate(False)
        self.held += self.inner.read()
        if stalled:
            return b""
        data, self.held = self.held, b""
        return data

    def write(self, data):
        self.gate(True)
        self.inner.write(data)

    def request(self, *asked):
        stalled = self.gate(True)
        reply = self.inner.request(*asked)
        if stalled:
            self.device.advance(round(1e6 * np.clip(self.until - self.now(), 0, 3)))
            if self.now() < self.until - 1e-3:
                raise LinkLost("no answer")
        return reply


def prepared(board, seed):
    rig = machine(board, seed)
    if board == "klipper":
        rig.device.zones["extruder"].saved = design(board)[1]
        rig.device.reset()
    return rig


@functools.cache
def clean(board):
    """The seconds and the commands of a run with no fault, and its figures."""
    rig = prepared(board, 0)
    rig.link = Faulty(rig)
    with TemporaryDirectory() as out:
        figures = trial(board, rig, out)
    return rig.link.now(), rig.link.sent, figures


def is_true(board, journal, trace, figures):
    """A printer's readings must be the truth. Elsewhere the score must be a sound trial's."""
    if board in ("simplefoc", "tclab"):
        return math.isclose(figures["setpoint_iae"], clean(board)[2]["setpoint_iae"], rel_tol=0.2)
    ran = [e for e in map(json.loads, journal.splitlines()) if e["event"] == "ran"][-1]
    time, on = np.array(ran["time"]) % 1000, np.array(ran["targets"]) > 0
    on &= time < time[on].max() - UNSCORED_S
    true = np.interp(time, trace[0], trace[2])
    slack = 1.5 + 0.4 * np.abs(np.interp(time, trace[0], np.gradient(trace[2], trace[0])))
    return bool((np.abs(true - ran["readings"]) <= slack)[on].all())


def run(seed):
    """The board, the fault, whether the trial was scored, the drive's seconds, and what broke."""
    board, kind = BOARDS[seed % len(BOARDS)], KINDS[seed // len(BOARDS) % len(KINDS)]
    rng, (seconds, commands, _), rig = (
        np.random.default_rng(seed),
        clean(board),
        prepared(board, seed),
    )
    # Half strike at any time, and half among the commands that set up and clear up.
    among = rng.integers(1, 70 if board == "simplefoc" else 30), commands - rng.integers(30)
    due = (
        (rng.uniform(0, seconds), commands) if rng.random() < 0.5 else (seconds, rng.choice(among))
    )
    device, before, rows, figures = (
        rig.device,
        settings(rig.device),
        [(-1, 0, 25), (-0.5, 0, 25)],
        None,
    )
    device.on_row = lambda *row: rows.append(row)
    with TemporaryDirectory() as out:
        journal = Path(out) / "journal.jsonl"
        rig.link = link = Faulty(rig, kind, rng, due, journal)
        with contextlib.suppress(tuner.RigError, ValueError, Killed):
            figures = trial(board, rig, out)
        ended, struck, broken = link.now(), link.struck or link.now(), []
        if link.at_death:
            journal.write_bytes(link.at_death)
        said = journal.read_bytes().rpartition(b"\n")[0] if journal.exists() else b""
        owed = [e["machines"] for e in map(json.loads, said.splitlines()) if e["event"] == "owed"]
        lost = kind in ("killed", "unplugged") or (
            ended < link.until + 0.5 and kind in ("stalled", "refused")
        )
        rig.link = link.inner
        rig.link.read() if hasattr(rig.link, "read") else None  # What was sent still arrives.
        device.run(b"", round(1e6 * (0.1 if board == "simplefoc" else rng.choice([1, 25, 25]))))
        waited, trace = link.now(), np.transpose(rows)

        on = trace[0][trace[1] != 0]
        last = trace[0][trace[0] > on.max()].min(initial=waited) if len(on) else 0.0
        # A sketch enables its own motor, and only a run that has begun on it must undo that.
        began = board != "simplefoc" or b'"name":"target"' in said
        if (
            began
            and not lost
            and last > ended + 0.7
            and not (board == "simplefoc" and kind == "reset" and struck > ended - 1.5)
        ):
            broken.append("the drive was left on")
        late = last - (struck if kind in ("killed", "unplugged") else ended)
        if lost and late > DEAD_MAN_S.get(board, math.inf):
            broken.append("the dead man's switch was late")
        if kind in ("detached", "stuck") and began:
            full = (trace[0] > struck) & (trace[1] > (95 if board == "tclab" else 0.95))
            late = np.diff(trace[0], append=waited)[full].sum()
            if board == "simplefoc":
                late = last - max(struck, on.min(initial=last))
            if late > UNSEEN_S.get(board, 22):
                broken.append("a failed sensor went unseen")
        if figures and not is_true(board, said, trace, figures):
            broken.append("a broken trial was scored")
        if settings(device)[0] != before[0] and not (owed and owed[-1]):
            broken.append("a setting was changed, and is not in the journal")

        link.mend()
        if owed and owed[-1]:
            for _ in range(2):  # The dead man's switch may fire just as the next run begins.
                if getattr(device, "halted", ""):
                    device.reset()
                with contextlib.suppress(tuner.RigError, ValueError), job_on(rig, out):
                    device.run(b"", 700_000)
                if not getattr(device, "halted", ""):
                    break
            if began and device.process.input:
                broken.append("the next run left the drive on")
        if settings(device) != before:
            broken.append("a setting was not put back")
    timed = began and (kind in ("detached", "stuck") or (lost and board in DEAD_MAN_S))
    return board, kind, bool(figures), max(late, 0) * timed, broken


def main(runs=10_000, first=0):
    table = defaultdict(list)
    for seed in range(first, first + runs):
        board, kind, *result = run(seed)
        table[board, kind].append(result)
        if result[2]:
            print(seed, board, kind, *result, file=sys.stderr, flush=True)
    print("board      fault      runs  scored  longest, s  broken promises")
    for (board, kind), results in sorted(table.items()):
        scored, late, broken = zip(*results, strict=True)
        counts = dict(Counter(promise for each in broken for promise in each))
        print(
            f"{board:10} {kind:10} {len(late):4} {sum(scored):7} {max(late):11.1f}  {counts or 0}"
        )
    return any(result[2] for results in table.values() for result in results)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
