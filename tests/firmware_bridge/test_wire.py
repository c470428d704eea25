import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest
import serial
from support import STRICT_C

from firmware_bridge.errors import PortError
from firmware_bridge.link import wire
from firmware_bridge.link.ports import SerialPort
from hil.emulator import build


def messages(rng, count):
    for _ in range(count):
        size = rng.integers(1, wire.MAX_MESSAGE + 1)
        yield bytes(np.uint8(rng.integers(256, size=size) * (rng.random(size) > 0.3)))


def test_the_c_encoder_equals_the_cobs_package_and_zlib():
    c = ctypes.CDLL(str(build.host_library()))
    for message in messages(np.random.default_rng(0), 500):
        buffer = ctypes.create_string_buffer(b"?" + message, 60)
        length = c.tuner_wire_seal(buffer, len(message)) & 0xFF
        assert buffer.raw[:length] == wire.frame(message)


def test_both_parsers_pass_the_same_frames_from_a_damaged_stream():
    rng = np.random.default_rng(1)
    sent, stream = list(messages(rng, 3000)), b""
    for index, message in enumerate(sent):
        frame = bytearray(wire.frame(message))
        if index % 3 == 0:
            frame[rng.integers(len(frame) - 1)] ^= rng.integers(1, 256)
        stream += rng.bytes(rng.choice([0, 5, 400], p=[0.9, 0.08, 0.02])) + b"\0" + frame

    receiver, cuts = wire.Receiver(), np.sort(rng.integers(len(stream), size=20_000)).tolist()
    pieces = (stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True))
    from_python = [message for piece in pieces for message in receiver.feed(piece)]
    c, state, from_c = ctypes.CDLL(str(build.host_library())), ctypes.create_string_buffer(64), []
    for byte in stream:
        if length := c.tuner_wire_receive(state, byte) & 0xFF:
            from_c.append(state.raw[:length])
    assert from_python == from_c == [message for index, message in enumerate(sent) if index % 3]


@pytest.mark.slow
def test_the_board_survives_fuzzing_under_asan_and_ubsan(tmp_path):
    sanitizers = [
        "-g",
        "-O1",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
    ]
    sources = [Path(__file__).with_name("fuzz.c"), *build.SOURCES, f"-I{build.LIBRARY / 'src'}"]
    subprocess.run([*STRICT_C, *sanitizers, *sources, "-lm", "-o", tmp_path / "fuzz"], check=True)
    frames, active_outputs, from_rules = map(
        int, subprocess.check_output([tmp_path / "fuzz"]).split()
    )
    assert frames == 400_000
    assert active_outputs > 1000
    assert from_rules > 50


def test_a_busy_port_is_recognised_in_any_language(monkeypatch):
    def denied(*_, **__):
        cause = PermissionError(13, "Zugriff verweigert", None, 5)
        raise serial.SerialException(f"could not open port 'COM3': {cause!r}")

    monkeypatch.setattr(serial, "serial_for_url", denied)
    with pytest.raises(PortError, match="it is busy"):
        SerialPort("COM3", 115200)
