import math
import time

import pytest
from msgspec.structs import replace
from rigs import Case
from support import pi_rules

import tuner
from firmware_bridge.errors import PortError, Tripped
from firmware_bridge.link.protocol import FOREVER, RunKind, Segment
from firmware_bridge.link.tclab import TclabBoard
from hil.audience import Audience
from hil.bench import Bench
from hil.journal import Journal
from hil.rig import Rig, Settings
from tuner.rigs.jobs.own import OwnLawJob
from tuner.rigs.procedures import guided, start
from tuner.rigs.procedures.session import Session
from tuner.rigs.request import RigRequest

CASE = Case(0.7, [100.0], 12.0, Settings(2.0, (0, 100), (10, 70), 40))


class StandIn:
    """The TCLab's text protocol on a virtual clock. Like the real one, it never times out."""

    name, real_time = "the stand-in", False

    def __init__(self, version="TCLab Firmware 2.0.1 Arduino Uno"):
        self.process, self.version, self.broken = CASE.process(), version, False
        self.time, self.unread, self.heard = 0.0, b"", []

    def write(self, data):
        command, *value = data.decode().split()
        self.heard.append(command)
        now_us = round(1e6 * self.time)
        if command in ("Q1", "X"):
            self.process.apply(now_us, min(max(float(value[0]), 0), 100) if value else 0.0)
        reading = (
            math.nan if self.broken else 0.32 * round((21 + self.process.output_at(now_us)) / 0.32)
        )
        replies = {
            "VER": self.version,
            "X": "Stop",
            "T1": f"{reading:.3f}",
            "Q1": f"{self.process.input:.3f}",
        }
        if self.time > 2:  # It restarts as the port opens.
            self.unread += replies[command].encode() + b"\r\n"

    def read(self):
        data, self.unread = self.unread[:7], self.unread[7:]
        self.time += 0.002 if data else 0.25
        return data

    def now(self):
        return self.time


def bench_on(port, folder):
    return Bench(Rig(TclabBoard(port), CASE.settings), Journal(folder / "journal.jsonl", {}))


@pytest.mark.slow
def test_it_is_identified_and_tuned_with_the_loop_on_the_host(tmp_path):
    port = StandIn()
    bench = bench_on(port, tmp_path)
    model, _ = OwnLawJob(bench, RigRequest(signal="step")).identify()
    assert (model.parameters["gain"], port.process.input) == (pytest.approx(0.7, rel=0.05), 0)
    design = start.first_design(bench.rig, model, 0, controller="pi", goal="load")
    result = guided.refine(Session(bench, design, 4, None), 0)
    assert result.design.controller.kp == pytest.approx(
        CASE.tune(controller="pi", goal="load").controller.kp, rel=0.15
    )

    as_fuzzy = replace(result.design.requirements, controller="fuzzy-pi")
    pi, design = result.design.controller, replace(result.design, requirements=as_fuzzy)
    session = Session(bench, design, 2, None)
    session.run(pi.gains)
    halved = session.run(pi.gains, pi_rules(pi.kp, pi.ki / 2))
    assert halved.cost == pytest.approx(2, rel=0.2)  # A load's IAE is 1/ki.

    port.broken = True
    with pytest.raises(Tripped, match="not a finite number"):
        Session(bench, design, 1, None).run(design.controller.gains)
    assert port.process.input == 0


def test_another_device_gets_no_output_command(tmp_path):
    port = StandIn(version="OK")
    with pytest.raises(PortError, match="not a TCLab"):
        bench_on(port, tmp_path)
    assert set(port.heard) == {"VER"}


@pytest.mark.parametrize("stalls", ["progress", "say", "disk"])
def test_the_loop_goes_on_while_the_terminal_or_the_disk_stalls(tmp_path, monkeypatch, stalls):
    port, went_on = StandIn(), []
    port.real_time = True

    def stall(*_):
        """Until the sensor has been read five more times, with the heater on."""
        wanted, deadline = port.heard.count("T1") + 5, time.monotonic() + 2
        while port.heard.count("T1") < wanted and time.monotonic() < deadline:
            time.sleep(0.001)
        went_on.append(port.heard.count("T1") >= wanted and port.process.input > 0)

    def first_only(*_):
        return went_on or stall()

    def read(at_once=port.read):
        time.sleep(1e-4)
        return at_once()

    def experiment(rig, *_):
        bench.say("Heating.")
        return next(series for series in rig.watch("heating", 100) if went_on)

    calls = {"progress": lambda *_: None, "say": lambda _: None, stalls: first_only}
    rig = Rig(TclabBoard(port), CASE.settings, Audience(True, calls["progress"], calls["say"]))
    bench = Bench(rig, Journal(tmp_path / "journal.jsonl", {}))
    monkeypatch.setattr(port, "read", read)
    monkeypatch.setattr("hil.bench.identify", experiment)
    if stalls == "disk":
        monkeypatch.setattr("os.fsync", stall)
    rig.start([Segment(RunKind.HOLD, FOREVER, level=10)])
    bench.identify("step", None, None)
    assert went_on == [True] * (2 if stalls == "disk" else 1)


@pytest.mark.parametrize(
    ("version", "applied"), [((1, 3, 0), 12), ((1, 4, 1), 12.5), ((2, 0, 1), 12.5)]
)
def test_older_firmware_is_driven_and_stopped(version, applied):
    lab = tuner.emulate(board="tclab")
    lab.device.version = version
    rig = Rig(TclabBoard(lab.link), CASE.settings)
    rig.start([Segment(RunKind.HOLD, FOREVER, level=12.5)])
    assert next(rig.watch("", 1)).outputs[0] == lab.device.process.input == applied
    assert (rig.close(), lab.device.process.input) == (None, 0)
