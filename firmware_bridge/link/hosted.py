"""A rig that can only be read and driven. The host runs its loop, and every guard."""

from abc import abstractmethod
from collections.abc import Sequence

from firmware_bridge.errors import Interrupted, RigError
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.graph.graph import Floats
from firmware_bridge.link.board import Board, fault_error
from firmware_bridge.link.ports import Clock
from firmware_bridge.link.program import HostedLaw
from firmware_bridge.link.protocol import UNGUARDED, Fault, Limits, Range, Sample, Segment
from firmware_bridge.link.runner import Runner
from firmware_bridge.messages import option


class HostedBoard(Board):
    def __init__(self, port: Clock) -> None:
        super().__init__(port)
        self._run = 0
        self._failure: RigError | None = None
        self._rules: PackedRules | HostedLaw | None = None

    @abstractmethod
    def _read(self) -> float: ...

    @abstractmethod
    def _drive(self, output: float) -> float:
        """Apply an output, and return it as the rig really applied it."""

    @abstractmethod
    def _rest(self) -> None:
        """Apply the safe output."""

    @abstractmethod
    def _wait(self, seconds: float) -> None:
        """Wait for about this many seconds, or less."""

    def configure(self, limits: Limits, period_us: int) -> None:
        self.stop()
        self._limits, self._period, self._failure = limits, period_us / 1e6, None
        self.forget()

    def load_rules(self, rules: PackedRules | HostedLaw) -> None:
        self._rules = rules

    def start(
        self, segments: Sequence[Segment], slots: Sequence[Floats] = (), guard: Range = UNGUARDED
    ) -> int:
        if not self.running:
            self._runner = Runner(self._limits, self._period, self.identity.safe_output)
            self._due = self.port.now()
        self._runner.begin(segments, slots, guard, self._rules)
        self.running, self._run, self._began = True, self._run + 1, self.port.now()
        return self._run

    def poll(self) -> None:
        if self._failure:
            raise self._failure
        early = self._due - self.port.now() if self.running else self._period
        if early > 1e-9:
            return self._wait(early)
        try:
            return self._tick()
        except RigError as error:
            self._failure = error
            self.stop()
            raise

    def stop(self) -> None:
        self.running = False
        self._rest()

    def _tick(self) -> None:
        now = self.port.now()
        if self._runner.over:
            return self.stop()
        if now - self._due >= self._period:
            raise Interrupted(
                f"The host missed a tick. Use a longer {option('period')}, or a quieter computer."
            )
        if 1000 * (now - self._began) > self._limits.longest_ms:
            raise fault_error(Fault.TOO_LONG)
        self._due += self._period
        reading = self._read()
        if fault := self._runner.step(reading, 1000 * now):
            raise fault_error(fault)
        output = self._drive(self._runner.output)
        self.samples.append(Sample(self._run, self._runner.index, reading, output))
        return None
