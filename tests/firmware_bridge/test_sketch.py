"""LoopTuner.h on a stand-in for a core with native USB."""

import struct
import subprocess

import pytest
from support import compile_and_run, needs_uno

from firmware_bridge.link import protocol, wire
from firmware_bridge.link.protocol import UNGUARDED, Message, RunKind, Segment
from hil.emulator import build

CORE = """
#pragma once
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
static uint32_t now_us;
inline uint32_t micros() { return now_us; }
static const uint8_t sent[] = {SENT};
static struct {
    int room = 256, written = 0, next = 0;
    void begin(unsigned long) {}
    int available() { return sizeof sent - next; }
    int read() { return sent[next++]; }
    int availableForWrite() { return TELLS * room; }
    void write(const uint8_t *, int length) {
        written += length;
        if (TELLS && (room -= length) < 0) exit(1); /* A real one would wait here for good. */
    }
} Serial;
static int started, fed;
inline void enableLoopWDT() { started++; }
inline void feedLoopWDT() { fed++; }
"""
SKETCH = """
#include <LoopTuner.h>
static float output, most;
const tuner_rig rig = {
    [] { return 20.0f; }, [](float u) { output = u; most = u > most ? u : most; },
    0, {0, 255, 0, 80, 1, 60000, 3600000}, 2000, 10000000};
LoopTuner tuner;
int main() {
    tuner.begin(rig);
    for (; now_us < 2500000; now_us += 100) tuner.poll();
    printf("%g %g %d %d %d", most, output, Serial.written, started, fed);
}
"""


@pytest.mark.parametrize("tells_room", [1, 0])
def test_a_host_that_stops_reading_cannot_hold_up_the_guards(tmp_path, tells_room):
    commands = {
        Message.CONFIGURE: protocol.CONFIGURE.pack(0, 255, 0, 80, 1, 60_000, 3_600_000, 10_000),
        Message.SEGMENT: Segment(RunKind.HOLD, 10_000, level=100).pack(0),
        Message.START: protocol.START.pack(1, 1, *UNGUARDED),
    }
    sent = b"".join(
        wire.frame(struct.pack("<BH", kind, number) + payload)
        for number, (kind, payload) in enumerate(commands.items(), 1)
    )
    (tmp_path / "Arduino.h").write_text(CORE.replace("SENT", ",".join(map(str, sent))))
    flags = "-I.", f"-I{build.LIBRARY / 'src'}", f"-DTELLS={tells_room}", "-DARDUINO_ARCH_ESP32"
    compiler = ["cc", *flags, *build.SOURCES, "-x", "c++"]
    ((most, last, written, started, fed),) = compile_and_run(tmp_path, SKETCH, compiler=compiler)
    assert (most, last, started, fed) == (100, 0, 1, 25_000)
    assert 200 < written <= 256 if tells_room else written > 200 * 18


@needs_uno
@pytest.mark.parametrize(("chip", "variant"), [("32u4", "leonardo"), ("2560", "mega")])
def test_other_avr_boards_feed_a_watchdog(chip, variant):
    folders = "cores/arduino", f"variants/{variant}"
    includes = [
        f"-I{path}" for path in (build.LIBRARY / "src", *map(build._ARDUINO.joinpath, folders))
    ]
    sketch = build.LIBRARY / "examples" / "Heater" / "Heater.ino"
    flags = f"-mmcu=atmega{chip}", "-DF_CPU=16000000L", "-Os", "-std=gnu++11", "-S", "-o-", "-xc++"
    assembly = subprocess.check_output(["avr-g++", *flags, *includes, sketch], text=True)
    assert assembly.split().count("wdr") >= 2  # Starting it, and feeding it.


@needs_uno
@pytest.mark.slow
@pytest.mark.parametrize(("board", "ram"), [("uno", 2048), ("leonardo", 2560), ("mega", 8192)])
def test_every_example_links_and_leaves_room_for_a_stack(board, ram):
    for sketch in sorted(build.LIBRARY.glob("examples/*/*.ino")):
        if board == "mega" or sketch.stem != "AnyLawHeater":
            sizes = subprocess.check_output(["avr-size", build.uno_firmware(sketch, board=board)])
            code, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
            print(board, sketch.stem, code + data, data + zeroed)
            assert data + zeroed < ram - 600 and code + data < 28_000
