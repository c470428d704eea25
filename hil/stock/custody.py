"""Temporary control of a machine: each setting is journaled before it changes, then restored."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from firmware_bridge.errors import RigError
from firmware_bridge.link.stock.firmware import TIMEOUT_S, Firmware, PrinterFirmware, Row, Value
from firmware_bridge.messages import option, worded
from hil.audience import Audience
from hil.consent import Consent, require_consent
from hil.errors import JournalError
from hil.journal import Journal, Loan
from hil.recorder import Recorder
from hil.runs import Status, StockRun

Machine = TypeVar("Machine", bound=Firmware)


class Halt(Exception):
    """A guard ends the experiment short of any fault. The message completes "stopped, as"."""


class Custody(Generic[Machine]):
    """Holds a machine for one command: it journals each change to it, and each run on it."""

    def __init__(self, firmware: Machine, journal: Journal, audience: Audience) -> None:
        self.firmware, self.journal, self.audience = firmware, journal, audience
        self._name = f"{firmware.target}'s {firmware.part} on {firmware.port.name}"
        self._inherited = self._name in journal.owed
        self._loans = {loan.name: loan for loan in journal.owed.get(self._name, [])}
        self._recorder = Recorder(journal, StockRun)
        self._ours = self._agreed = False

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Take control of the machine for the block, then switch it off and restore its settings.

        It refuses a machine that is in use, and first clears up after a run that was killed.
        """
        firmware = self.firmware
        for other in self.journal.owed.keys() - {self._name}:
            self.audience.warn(f"A run on {other} was cut short. Run it again to restore it.")
        firmware.refuse_if_working()
        try:
            for name, value in firmware.console().items():
                self.change(name, value)
            if self._inherited:
                self._recover()
            firmware.refuse_if_on()
            yield
        finally:
            try:
                self._give_back()
            finally:
                self.audience.wait()

    def ask(self, consent: Consent, hazard: str) -> None:
        """Get consent, once, before driving a machine that has no dead man's switch.

        `hazard` says what happens if nothing stops the machine.
        """
        firmware = self.firmware
        if firmware.unguarded and not self._agreed:
            require_consent(consent, self.audience, firmware.name, firmware.unguarded, hazard)
        self._agreed = True

    def keep(self, name: str) -> None:
        """Journal the value to restore for a setting that will change without `change`."""
        if name not in self._loans:
            self._loans[name] = Loan(name, self.firmware.get(name))
            self._note()

    def change(self, name: str, value: Value) -> None:
        loan = self._loans.get(name) or Loan(name, self.firmware.get(name))
        self._loans[name] = Loan(name, loan.was, [*loan.given, value])
        self._note()
        self.firmware.put(name, value)

    def recorded(
        self, is_trial: bool, gains: Value, rows: list[Row], run: Callable[[], float]
    ) -> StockRun:
        """Run and journal one experiment, or replay it from the journal.

        The drive is off afterwards. `run` fills `rows`, and returns the loop's period in seconds.
        """
        if replayed := self._recorder.replay(is_trial):
            if bool(replayed.outputs) != isinstance(self.firmware, PrinterFirmware):
                raise self._damaged()
            return replayed

        def ended(number: int, status: Status, reason: str = "", period: float = 0.0) -> StockRun:
            time, readings, drives, targets = ([row[at] for row in rows] for at in range(4))
            return StockRun(
                number=number,
                is_trial=is_trial,
                gains=gains,
                status=status,
                reason=reason,
                time=time,
                readings=readings,
                outputs=[each for each in drives if not math.isnan(each)],
                setpoints=targets,
                period=period,
            )

        def experiment(number: int) -> StockRun:
            try:
                try:
                    with self.audience.sampling():
                        period = run()
                finally:
                    unconfirmed = self._switch_off() or self._disarm()
                if unconfirmed:
                    raise unconfirmed
            except Halt as halt:
                if unconfirmed:
                    raise unconfirmed from None
                return ended(number, "stopped", str(halt))
            return ended(number, "finished", period=period)

        self._arm()
        return self._recorder.record(experiment, lambda number, why: ended(number, "broken", why))

    def _arm(self) -> None:
        """Check that the machine is free, and arm its dead man's switch if it has one.

        Someone may have taken the machine over since its last run.
        """
        assert self._agreed
        firmware, was_ours, self._ours = self.firmware, self._ours, False
        firmware.refuse_if_working()
        if was_ours:
            firmware.refuse_if_on()
        self._ours = True
        self._note()
        if not firmware.unguarded:
            self.keep("timeout")
            self.change("timeout", (min(self._loans["timeout"].was[0] or math.inf, TIMEOUT_S),))

    def _disarm(self) -> RigError | None:
        """Restore the firmware's own timeout, and return any error.

        Between runs nothing keeps the dead man's switch alive, and it would halt an idle printer.
        """
        try:
            if "timeout" in self._loans and not self.firmware.halted:
                self.firmware.put("timeout", self._loans["timeout"].was)
        except RigError as error:
            return error
        return None

    def _switch_off(self) -> RigError | None:
        try:
            if warning := self.firmware.off():
                self.audience.warn(warning)
        except RigError as error:
            self.audience.switched_off(error)
            return error
        self.audience.switched_off(None)
        return None

    def _note(self) -> None:
        self.journal.owe(self._name, list(self._loans.values()))

    def _recover(self) -> None:
        """Switch off and restore a machine after a run that was killed.

        A value that someone else has set since is left as it is.
        """
        firmware = self.firmware
        self.audience.say(f"A run on {self._name} was cut short. Restoring it from the journal.")
        if failure := self._switch_off():
            raise failure
        if firmware.halted:
            raise RigError(f"{firmware.name} has halted since. Restart it, and run this again.")
        owed = [loan for loan in self._loans.values() if loan.name not in firmware.console()]
        for loan, now in reversed([(loan, self._now(loan)) for loan in owed]):
            # It may have been cut short between two of a setting's numbers.
            ours = not loan.given or all(
                any(firmware.same((part,), (each[at],)) for each in (loan.was, *loan.given))
                for at, part in enumerate(now)
            )
            firmware.put(loan.name, loan.was if ours else now)
            del self._loans[loan.name]
        self._inherited = False
        self._note()

    def _now(self, loan: Loan) -> Value:
        now = self.firmware.get(loan.name) if loan.name in self.firmware.settings else None
        if now is None or {len(value) for value in (loan.was, *loan.given)} != {len(now)}:
            raise self._damaged()
        return now

    def _damaged(self) -> JournalError:
        return JournalError(
            f"{self.journal.path} does not suit {self._name}, and may have been edited. Restart "
            "the machine, and move the journal away."
        )

    def _give_back(self) -> None:
        """Switch the drive off and restore every setting, with a warning if that fails.

        The dead man's switch stays armed unless the drive is known to be off.
        """
        firmware, warn = self.firmware, self.audience.warn
        later = f"The next run with this {option('out')} restores its settings."
        if self._ours and (failure := self._switch_off()):
            alone = (
                f"Its own timeout switches it off once no host has used it for {TIMEOUT_S:g} s: "
                "check that it does."
            )
            text = f"{failure} {'Cut its power.' if firmware.unguarded else alone} {later}"
            self.audience.why_unconfirmed = worded(text)
            return warn(text)
        if firmware.halted or self._inherited:
            return None
        for loan in reversed(list(self._loans.values())):
            for attempts_left in (1, 0):
                try:
                    firmware.put(loan.name, loan.was)
                    break
                except RigError as error:
                    if not attempts_left:
                        return warn(f"The {loan.name} could not be put back. {error} {later}")
        self._loans.clear()
        if self._name in self.journal.owed:
            self.journal.owe(self._name, None)
        return None
