"""A seeded campaign of faults against three trials on an emulated rig.

Each run must leave the output safe in time, score no trial whose samples differ from the true
ones, and, resumed from its journal, keep every trial that had finished.

Usage: python benchmarks/faults.py [RUNS]
"""

import contextlib
import functools
import json
import math
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rigs import Case, emulated

from firmware_bridge.errors import LinkLost, PortError, RigError
from firmware_bridge.link import wire
from firmware_bridge.link.protocol import Message
from hil.emulator.virtual import VirtualPort
from hil.rig import Settings
from tuner.rigs.procedures.session import Session

RIG = Case(0.4, [2.0], 0.3, Settings(0.1, (0, 255), (-5, 80), 40))
TRIALS = 3
SAFE_WITHIN_S = {  # None: the trials go on, and the output must be safe when they end.
    "lost": None,
    "flipped": None,
    "repeated": None,
    "late": None,
    "refused": None,
    "reset": 0.0,
    "unplugged": 2.02,
    "killed": 2.02,
    "nan": RIG.settings.period,
    "stuck": 3.0,  # From when the output has moved by a fifth of its range: before, nothing shows.
}


class Killed(BaseException):
    pass


class FaultyPort(VirtualPort):
    """Noise on the line lasts from the fault's moment on, and goes both ways."""

    def __init__(self, device, wait_s, kind, rng, journal):
        super().__init__(device, wait_s)
        self.kind, self.rng, self.journal = kind, rng, journal
        self.due, self.struck, self.rate = rng.uniform(1, 30), None, 10 ** rng.uniform(-4, -2)
        self.held, self.journal_at_death = {"in": b"", "out": b""}, None

    def read(self):
        if self.struck is None and self.now() >= self.due:
            self.strike()
        if self.struck and self.kind in ("unplugged", "killed"):
            raise Killed if self.kind == "killed" else LinkLost("unplugged")
        return self.spoil(super().read(), "in")

    def write(self, data):
        if self.struck and self.kind == "refused":  # The board does not know this kind of segment.
            for message in wire.Receiver().feed(data):
                if message[0] == Message.SEGMENT:
                    data = b"\0" + wire.frame(message[:4] + b"\x63" + message[5:])
        if not (self.struck and self.kind in ("unplugged", "killed")):
            super().write(self.spoil(data, "out"))

    def strike(self):
        self.struck, sensor = self.now(), self.rig.sensor
        if self.kind == "reset":
            self.rig.reset()
        elif self.kind in ("nan", "stuck"):
            frozen = math.nan if self.kind == "nan" else sensor(self.rig.process.output_at(0))
            self.rig.sensor = lambda _: frozen
        elif self.kind == "killed":
            self._written = b""
            self.journal_at_death = self.journal.read_bytes() + b'{"event":"ended","numb'

    def spoil(self, data, way):
        data, self.held[way] = bytearray(self.held[way] + data), b""
        hits = np.flatnonzero(self.rng.random(len(data)) < self.rate) if self.struck else []
        for at in hits[::-1]:
            if self.kind == "lost":
                del data[at : at + self.rng.integers(1, 30)]
            elif self.kind == "flipped":
                data[at] ^= 1 << self.rng.integers(8)
            elif self.kind == "repeated":
                data[at:at] = data[max(at - self.rng.integers(1, 60), 0) : at]
            elif self.kind == "late":
                self.held[way], data = bytes(data[at:]) + self.held[way], data[:at]
        return bytes(data)


@functools.cache
def design():
    return RIG.tune(controller="pi", goal="load")


def three_trials(bench):
    session = Session(bench, design(), TRIALS, None)
    for _ in range(TRIALS):
        session.run(design().controller.gains)


def finished(journal):
    events = [json.loads(line) for line in journal.read_bytes().split(b"\n")[:-1]]
    return [event for event in events if event.get("status") == "finished"]


def is_true(trial, trace):
    """Whether the trial's samples are an unbroken stretch of what the plant really did."""
    rows = trial["first"] + trial["plan"]["step_rows"] + trial["plan"]["load_rows"]
    samples = np.float32([trial["outputs"][:rows], trial["readings"][:rows]]).T
    return samples.tobytes() in np.float32(trace)[:, 1:].tobytes()


def run(seed):
    """The kind of fault, whether all trials still finished, and the promises that were broken."""
    kind, rng = list(SAFE_WITHIN_S)[seed % len(SAFE_WITHIN_S)], np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        journal = Path(folder) / "journal.jsonl"
        faulty = functools.partial(FaultyPort, kind=kind, rng=rng, journal=journal)
        with emulated(RIG, folder=folder, port=faulty) as (bench, trace):
            port = bench.rig.board.port
            with contextlib.suppress(RigError, PortError, Killed):
                three_trials(bench)
            with contextlib.suppress(Killed):
                bench.rig.close()
            ended = port.now()
            port.rig.run(b"", 5_000_000)
        if port.journal_at_death:
            journal.write_bytes(port.journal_at_death)

        time, drive, output = np.transpose(trace)
        broken = [] if port.struck else ["the fault never struck"]
        shows, then = port.struck, drive[time <= port.struck][-1]
        if kind == "stuck":
            moved = (time > shows) & ((np.abs(drive - then) >= 51) | (drive == 255))
            shows = time[moved].min(initial=ended)
        if (within := SAFE_WITHIN_S[kind]) is not None and then:
            soon = (time >= port.struck) & (time <= shows + within + 1e-6)
            broken += [] if (drive[soon] == 0).any() else ["safe too late"]
        if output.max() > RIG.settings.safe_range[1]:
            broken.append("the plant left its safe range")
        if drive[-1] or drive[time > ended + 2.02].any():
            broken.append("not safe at the end")
        before = finished(journal)
        if not all(is_true(trial, trace) for trial in before):
            broken.append("a damaged trial was scored")
        with emulated(RIG, folder=folder) as (bench, _):
            three_trials(bench)
        after = finished(journal)
        if len(after) != TRIALS or after[: len(before)] != before:
            broken.append("a finished trial was lost or repeated")
    return kind, len(before) == TRIALS, broken


if __name__ == "__main__":
    results = [run(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)]
    print("fault      runs  rode through  broken promises")
    for kind in SAFE_WITHIN_S:
        own = [result for result in results if result[0] == kind]
        broken = Counter(promise for result in own for promise in result[2])
        print(f"{kind:10} {len(own):4} {sum(result[1] for result in own):13}  {dict(broken) or 0}")
    sys.exit(any(result[2] for result in results))
