"""The controller of a logged loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from firmware_bridge import targets
from firmware_bridge.export.target import Target
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from firmware_bridge.laws.windup import ANTI_WINDUP, OwnPid
from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import InputError
from tuner.firmware import own_gains, pid_target, settings_for
from tuner.measuring.ticks import IN_STEP, Ticks
from tuner.options.controllers import FAMILIES
from tuner.options.loop import LoopOptions
from tuner.results.design import Design
from tuner.results.requirements import check_limits, check_settings

_OWN_PID = OwnPid()


@dataclass(frozen=True)
class LoggedController:
    """A firmware's PID, with `gains` as it writes them. Negative ones act in reverse.

    With no `period`, it ran once a row. Its derivative's filter `tf`, its setpoint weight `b`
    and its tracking time `tt` are its firmware's usual ones, unless they are given.
    """

    gains: tuple[float, float, float]
    target: str = "native"
    period: float | None = None
    limits: tuple[float, float] | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    tf: float | None = None
    b: float = 1.0
    tt: float | None = None
    anti_windup: str = next(iter(ANTI_WINDUP))
    """The kind of anti-windup, for the native target, which also stands for a user's own PID."""

    @property
    def firmware(self) -> Target:
        return targets.load(self.target, **self.settings)

    def stated_on(self, machine: Machine | None) -> Machine:
        """Return a copy of `machine` with this controller's target, loop, settings and gains."""
        return structs.replace(
            machine or Machine(),
            target=self.target,
            period=self.period,
            limits=self.limits,
            gains=self.gains if self.firmware.signed else tuple(map(abs, self.gains)),
            settings=dict(self.settings),
        )

    @property
    def may_be_own_code(self) -> bool:
        """Whether this may be a PID of the user's own writing, and not a law that we know."""
        return self.target == "native" and self.tt is None

    @property
    def variants(self) -> list["LoggedController"]:
        """This controller with each kind of anti-windup that it may have, the usual one first."""
        if not (self.may_be_own_code and self.limits and self.gains[1]):
            return [self]
        return [replace(self, anti_windup=kind) for kind in ANTI_WINDUP]

    def running(self, ticks: Ticks) -> tuple[ControlLaw, Gains]:
        """Its law at these ticks, and the values of that law's parameters."""
        firmware, period = self.firmware, self.period or ticks.period
        if self.may_be_own_code:
            law = _recorded(_OWN_PID).having(**ANTI_WINDUP[self.anti_windup])
        else:
            law = _recorded(firmware.whole or firmware.law)
        law = law.at(period, *check_limits(self.limits))
        if not all(firmware.units(law)):
            raise InputError(
                f"The gains of {self.target} are shares of full power. Give {option('limits')}."
            )
        gains = firmware.as_run(firmware.from_own_gains(self.gains, law), period)
        gains = gains._replace(tf=gains.tf if self.tf is None else self.tf, b=self.b)
        return law.having(period=ticks.period), gains._replace(tt=self.tt or gains.tt)


class StatedLaw(LoopOptions):
    """The gains in use and their loop, as the arguments of `fit` give them."""

    @property
    def has_gains(self) -> bool:
        return self.current is not None or self.current_band is not None

    def controller(self, record: Record) -> LoggedController:
        """Return the stated controller, completed from the record's file or the defaults."""
        machine = record.machine or Machine()
        target = pid_target(asked := self.target or machine.target or "native")
        given = check_settings(asked, dict(self.firmware_settings or {}))
        settings = settings_for(target, machine, given)
        firmware, limits = targets.load(target, **settings), self.limits or machine.limits
        period = machine.period if self.period is None else self.period
        usual = firmware.period(record.step)
        if period is None and not math.isclose(usual, record.step, rel_tol=IN_STEP):
            period = usual
        gains = own_gains(self.current, self.current_band, firmware, period or usual, limits)
        return LoggedController(gains, target, period, limits, settings)


class DesignedLaw(NamedTuple):
    """The PID of an earlier design, as the controller of a log."""

    design: Design

    def controller(self, record: Record) -> LoggedController:
        asked, pid = self.design.requirements, self.design.controller
        if FAMILIES.get(asked.controller) != "pid" or self.design.law:
            raise InputError(
                f"{record.source} has no drive, and only a PID's can be rebuilt. Log the drive too."
            )
        law = asked.firmware.law.at(pid.period, *check_limits(asked.limits))
        kp, ki, kd = np.multiply(pid.gains.terms, asked.firmware.units(law)).tolist()
        loop = asked.target, pid.period, asked.limits, asked.settings
        return LoggedController((kp, ki, kd), *loop, pid.tf, pid.b, pid.tt)


def _recorded(law: ControlLaw) -> ControlLaw:
    """Return the law with its recording made, so that its copies share that."""
    return law.having(recording=law.recording)
