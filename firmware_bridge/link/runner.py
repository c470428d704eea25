"""An experiment run by the host, for firmware that cannot run one. Twin of tuner_run.c."""

import math
from collections.abc import Sequence

from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import Pid
from firmware_bridge.link.program import HostedLaw
from firmware_bridge.link.protocol import RULES_SLOT, Fault, Limits, Range, RunKind, Segment

LARGE_CHANGE = 0.2


class Runner:
    def __init__(self, limits: Limits, period: float, safe_output: float) -> None:
        self._limits, self._safe_output = limits, safe_output
        self._law = Pid(period, limits.output_low, limits.output_high)
        self.output, self._derivative = safe_output, 0.0
        self._anchor: tuple[float, float] | None = None
        self._origin = 0.0

    def begin(
        self,
        segments: Sequence[Segment],
        slots: Sequence[Floats],
        guard: Range,
        rules: PackedRules | HostedLaw | None = None,
    ) -> None:
        self._segments, self._slots, self._guard, self._rules = segments, slots, guard, rules
        self.index = self._step = 0
        self._slot: int | None = None

    @property
    def over(self) -> bool:
        return self.index + 1 == len(self._segments) and self._step >= self._segments[-1].steps

    def step(self, reading: float, now_ms: float) -> Fault:
        """Set `output` for this reading, unless there is a fault."""
        if not math.isfinite(reading):
            return Fault.NOT_FINITE
        segment, last = self._segments[self.index], len(self._segments) - 1
        strayed = not self._guard[0] <= reading <= self._guard[1]
        if self.index < last and (strayed or self._step >= segment.steps):
            self.index, self._step = last if strayed else self.index + 1, 0
            segment = self._segments[self.index]

        closed, limits = segment.kind.is_closed, self._limits
        wanted = self._control(segment, reading) if closed else self._excite(segment, reading)
        self._step += 1
        if segment.kind == RunKind.LISTEN:
            self.output, self._anchor = self._safe_output, None
            return Fault.NONE
        if not limits.reading_low <= reading <= limits.reading_high:
            return Fault.OUT_OF_RANGE
        if not math.isfinite(wanted):
            return Fault.NOT_FINITE
        output = min(max(wanted, limits.output_low), limits.output_high)
        straining = closed and output in limits[:2]
        if not self._answers(straining, reading, output, now_ms):
            return Fault.NO_ANSWER
        self.output = output
        return Fault.NONE

    def _control(self, segment: Segment, reading: float) -> float:
        setpoint = segment.setpoint
        if segment.kind == RunKind.RAMP:
            self._origin = reading if self._step == 0 else self._origin
            setpoint = self._origin + (self._step + 1) / segment.steps * (setpoint - self._origin)
        if segment.slot == RULES_SLOT:
            return self._follow_rules(setpoint, reading) + segment.level
        if self._slot != segment.slot:
            kp, b = self._slots[segment.slot][:2]
            kick = kp * b * (setpoint - reading) if self.index == 0 else 0.0
            self._slot = segment.slot
            self._state = self._law.start((), reading, self._lasting_output() - kick)
        output, self._state = self._law.update(
            self._slots[segment.slot], self._state, setpoint, reading
        )
        self._derivative = self._state[1]
        return float(output) + segment.level

    def _follow_rules(self, setpoint: float, reading: float) -> float:
        assert self._rules
        if not isinstance(self._rules, PackedRules):
            program = self._rules
            if self._slot != RULES_SLOT:
                self._state = program.start(reading, self._lasting_output())
            found = program.step(self._state, setpoint, reading)
            self._state, self._slot, self._derivative = found[1:], RULES_SLOT, 0.0
            return float(found[0])
        law, values = self._rules
        if self._slot == RULES_SLOT:
            output, self._state = law.step(values, self._state, setpoint, reading)
        else:
            unlimited, output = law.at(law.period), self._lasting_output()
            wanted, state = unlimited.step(
                values, law.start(values, reading, 0.0), setpoint, reading
            )
            self._state = state[0] + output - wanted, *state[1:]
        self._slot, self._derivative = RULES_SLOT, 0.0
        return float(output)

    def _lasting_output(self) -> float:
        return self.output - (self._law.low < self.output < self._law.high) * self._derivative

    def _excite(self, segment: Segment, reading: float) -> float:
        self._slot, self._derivative = None, 0.0
        if self._step == 0:
            self._register, self._other = 0x4B, False
            self._phase, self._frequency = 0.0, segment.setpoint
        if segment.kind == RunKind.CHIRP:
            x, self._phase = self._phase, (self._phase + self._frequency + 1) % 2 - 1
            self._frequency *= segment.hysteresis
            return segment.level + segment.other_level * x * (1 - abs(x))
        if segment.kind == RunKind.PRBS and self._step % segment.hold == 0:
            self._other = bool(self._register & 1)
            self._register = self._register >> 1 ^ 0x60 * self._other
        elif segment.kind == RunKind.RELAY and abs(reading - segment.setpoint) > segment.hysteresis:
            self._other = reading > segment.setpoint
        return segment.other_level if self._other else segment.level

    def _answers(self, straining: bool, reading: float, output: float, now_ms: float) -> bool:
        limits = self._limits
        if self._anchor is None:
            self._smooth = self.output
        if self._anchor is None or abs(reading - self._anchor[0]) > limits.answer_change:
            self._anchor, self._pushing_since = (reading, self._smooth), now_ms
        self._smooth = 0.75 * self._smooth + 0.25 * output
        large = LARGE_CHANGE * (limits.output_high - limits.output_low)
        gentle = not straining and abs(output - self._anchor[1]) < large
        if gentle or output == self._safe_output:
            self._pushing_since = now_ms
        return now_ms - self._pushing_since <= limits.answer_ms
