"""A board that runs the LoopTuner library."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from firmware_bridge.errors import Interrupted, LinkLost, PortError
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.graph.graph import Floats
from firmware_bridge.link import protocol, wire
from firmware_bridge.link.board import Board, fault_error
from firmware_bridge.link.ports import Port
from firmware_bridge.link.program import LAW, Program
from firmware_bridge.link.protocol import (
    RULES_SLOT,
    UNGUARDED,
    Identity,
    Limits,
    Message,
    Range,
    RunKind,
    Sample,
    Segment,
    State,
)
from firmware_bridge.link.reassembly import Reassembly
from firmware_bridge.messages import option

GREETING_S = 6.0
"""Seconds to wait for a board's greeting.

An Uno restarts when its port opens, and is deaf until its bootloader gives up.
"""

SILENCE_S = 3.0
RETRY_S = 0.15
PING_S = 0.25


class NativeBoard(Board):
    port: Port

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._receiver = wire.Receiver()
        self._state, self._fault, self._run = State.FRESH, 0, 0
        self._replies: dict[int, bytes] = {}
        self.forget()
        self._greet()

    def configure(self, limits: Limits, period_us: int) -> None:
        self._greet()  # A board that has restarted counts its commands from 0 again.
        self._command(Message.CONFIGURE, protocol.CONFIGURE.pack(*limits, period_us))
        self._state, self.running = State.IDLE, False
        self.forget()

    def check_fuzzy(self) -> None:
        # Any sketch with room for rules takes this, and every other refuses it.
        probe = Segment(RunKind.LISTEN, 1, slot=RULES_SLOT).pack(0)
        try:
            self._command(Message.SEGMENT, probe)
        except PortError:
            raise PortError(
                f"The sketch on {self.port.name} cannot run fuzzy rules. Flash it again with this "
                "release's library, and FuzzyLoopTuner in place of LoopTuner, as in the "
                f"FuzzyHeater example. Or use {option('controller', 'pid')}."
            ) from None

    def check_laws(self) -> None:
        try:
            self._load([(LAW, 0, 0, 0, 0, 0)], RULES_SLOT)
        except PortError:
            raise PortError(
                f"The sketch on {self.port.name} cannot run this law. Flash it again with this "
                "release's library, and LawLoopTuner in place of LoopTuner, on a board with more "
                f"RAM than an Uno. Or use {option('controller', 'pid')}."
            ) from None

    def has_chirp(self) -> bool:
        try:
            self._command(Message.SEGMENT, Segment(RunKind.CHIRP, 1).pack(0))
        except PortError:
            return False
        return True

    def load_rules(self, rules: PackedRules | Program) -> None:
        self._load(rules.pieces(protocol.PIECE), RULES_SLOT)

    def start(
        self, segments: Sequence[Segment], slots: Sequence[Floats] = (), guard: Range = UNGUARDED
    ) -> int:
        with _packing():
            parts = [segment.pack(index) for index, segment in enumerate(segments)]
        self._load(slots, 0)
        for part in parts:
            self._command(Message.SEGMENT, part)
        self._run = (self._run + 1) % protocol.RUN_NUMBERS
        self.running = True
        self._command(Message.START, protocol.START.pack(self._run, len(segments), *guard))
        return self._run

    def poll(self) -> None:
        self._listen()
        self._check()
        for counter in self._stream.to_ask_for(self.port.now()):
            self._send(struct.pack("<BH", Message.RESEND, counter))

    def stop(self) -> None:
        self._command(Message.STOP, b"", patience=1.0)
        self.running = False

    def forget(self) -> None:
        super().forget()
        self._stream = Reassembly(self.samples)

    def _load(self, rows: Sequence[Floats], first_slot: int) -> None:
        with _packing():
            messages = [
                protocol.GAINS.pack(slot, *row) for slot, row in enumerate(rows, first_slot)
            ]
        for sent in messages:
            if self._command(Message.GAINS, sent) != sent[1:]:
                raise Interrupted("The board holds other gains than were sent. Check the sketch.")

    def _check(self) -> None:
        if self._state == State.FRESH:
            raise Interrupted("The board has restarted. Check its power supply.")
        if self._state == State.FAULTED:
            raise fault_error(self._fault)
        if self.port.now() - self._heard > SILENCE_S:
            raise self._silence()

    def _silence(self) -> LinkLost:
        return LinkLost(
            f"The board on {self.port.name} has stopped answering. Check the cable, "
            "and run this again."
        )

    def _greet(self) -> None:
        began, greeted, heard = self.port.now(), -1.0, b""
        while (elapsed := self.port.now() - began) < GREETING_S:
            if elapsed - greeted > PING_S:
                # The line break draws out firmware that reads text, so that it can be named.
                self.port.write(b"\0" + wire.frame(bytes([Message.HELLO]) + b"LT") + b"\n\0")
                greeted = elapsed
            data = self.port.read()
            heard = (heard + data)[-400:]
            for message in self._receiver.feed(data):
                if message[0] == Message.IDENTITY:
                    return self._meet(message[1:])
        if hasattr(self, "identity"):
            raise self._silence()
        raise PortError(_stranger(self.port.name, heard))

    def _meet(self, payload: bytes) -> None:
        if payload[:1] != bytes([protocol.VERSION]) or len(payload) != protocol.IDENTITY.size:
            raise PortError(
                f"The sketch on {self.port.name} speaks another version of the protocol than "
                f"{protocol.VERSION}. Flash it again with this release's library."
            )
        _, fault, self._sequence, *fields = protocol.IDENTITY.unpack(payload)
        if fault in protocol.FAULT_MESSAGES and not hasattr(self, "identity"):
            self.warnings.append(f"The board's last run ended in a fault: {fault_error(fault)}")
        self.identity = Identity(Limits(*fields[:7]), *fields[7:])
        self._heard = self._spoke = self.port.now()

    def _command(self, command: Message, payload: bytes, patience: float = SILENCE_S) -> bytes:
        """Send a command until it is answered, and return the reply's payload.

        The board obeys it once.
        """
        number = self._sequence = (self._sequence + 1) % 2**16
        self._replies.clear()
        began = self.port.now()
        while self.port.now() - began < patience:
            self._send(struct.pack("<BH", command, number) + payload)
            sent = self.port.now()
            while number not in self._replies and self.port.now() - sent < RETRY_S:
                self._listen()
            if reply := self._replies.get(number):
                if reply[0] == 0:
                    return reply[protocol.REPLY.size :]
                while self._state != State.FAULTED and self.port.now() - sent < 1:
                    self._listen()  # A refusal may come ahead of the fault that explains it.
                if command != Message.CONFIGURE:
                    self._check()
                raise PortError(f"The board refused {command.name} ({reply[0]}). Check the limits.")
            if self._state == State.FRESH and command != Message.CONFIGURE:
                self._check()
        if self.port.now() - self._heard > 1:
            raise self._silence()
        raise Interrupted("The board does not answer commands. Check the cable and its power.")

    def _send(self, message: bytes) -> None:
        self.port.write(b"\0" + wire.frame(message))
        self._spoke = self.port.now()

    def _listen(self) -> None:
        prompted = False
        for message in self._receiver.feed(self.port.read()):
            kind, payload = message[0], message[1:]
            self._heard = self.port.now()
            if kind == Message.SAMPLE and len(payload) == protocol.SAMPLE.size:
                place, counter, *values = protocol.SAMPLE.unpack(payload)
                self._stream.add(counter, Sample(place >> 2, place & 3, *values))
            elif kind == Message.STATUS and len(payload) == protocol.STATUS.size:
                self._note(*protocol.STATUS.unpack(payload))
                prompted = True
            elif kind == Message.REPLY and len(payload) >= protocol.REPLY.size:
                self._replies[protocol.REPLY.unpack_from(payload)[1]] = payload
        # Answering each status keeps pace with the board's own clock, however fast that runs.
        if prompted or self.port.now() - self._spoke > PING_S:
            self._send(bytes([Message.PING]))

    def _note(self, state: int, fault: int, sequence: int, counter: int) -> None:
        # A status from before the last command is stale, unless it tells of a fault or a restart.
        if sequence == self._sequence or state in (State.FRESH, State.FAULTED):
            self._state, self._fault = State(state & 3), fault
            self.running = state == State.RUNNING
        self._stream.made(counter)


@contextmanager
def _packing() -> Iterator[None]:
    try:
        yield
    except (OverflowError, struct.error):
        raise PortError(
            "A gain or a duration is too large for the board. Check the units."
        ) from None


def _stranger(name: str, heard: bytes) -> str:
    text = " ".join(heard.decode("ascii", "replace").split())
    if not heard:
        return (
            f"Nothing answers on {name}. Check that it is the board's port, that the LoopTuner "
            f"sketch is flashed, and that {option('baud')} is the sketch's."
        )
    if (
        sum(sign.isascii() and sign.isprintable() for sign in text) > 0.6 * len(text)
        or b"LT" in heard
    ):
        return (
            f"The device on {name} is not a LoopTuner board: it says {text[-40:]!r}. It was sent "
            "no output command. Flash the LoopTuner sketch, or for a TCLab add "
            f"{option('board', 'tclab')}."
        )
    return (
        f"Only noise arrives from {name}, as it does at the wrong baud rate. Set {option('baud')} "
        "to the sketch's (115200 in the examples), and check that the LoopTuner sketch is "
        "flashed."
    )
