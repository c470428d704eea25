"""Whether given gains are the ones that ran during a log."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.pid import Gains
from firmware_bridge.laws.windup import ANTI_WINDUP, OwnPid
from tuner.designs.base.structure import Tuned
from tuner.measuring.logged_drive import LoggedDrive
from tuner.measuring.measure import signals_of
from tuner.measuring.pasting import RAN, Intended, drive_miss
from tuner.notices import Notice, note
from tuner.results.measured import Measured

_AS_PASTED = 0.02
"""Gains that a firmware states are the same to within this share, for its rounding."""


def intended(tuned: Tuned) -> Intended | None:
    """Return a controller as it is meant to run; None if a log's readings cannot replay it."""
    problem, asked = tuned.problem, tuned.problem.spec.requirements
    if not problem.is_replayable:
        return None
    firmware = asked.firmware
    is_pid = problem.law.names == list(Gains._fields)
    units = tuple(firmware.units(problem.law)) if is_pid else None
    whole = problem.whole or problem.law
    return Intended(problem.law, whole, tuned.values, units, any(asked.compensation.values()))


def are_stated(own_gains: Sequence[float], measured: Measured) -> bool:
    """Whether these are the gains that a log's firmware, or its user, says were running."""
    stated = measured.controller.stated
    if not stated or len(stated) != len(own_gains):
        return False
    return bool(np.allclose(stated, own_gains, rtol=_AS_PASTED, atol=0))


def ran_in(
    measured: Measured, tuned: Tuned, own_gains: Sequence[float], most_missed: float = RAN
) -> bool:
    """Whether a controller ran during a log, by the gains that it states or else by its drive."""
    if measured.controller.stated:
        return are_stated(own_gains, measured)
    meant, drive = intended(tuned), LoggedDrive(signals_of(measured))
    return bool(meant and drive.shows_gains and drive_miss(drive, meant) < most_missed)


class AsLogged(NamedTuple):
    """Gains under the law that their log shows, with that log. It is None if they did not run."""

    tuned: Tuned
    measured: Measured | None
    notices: tuple[Notice, ...] = ()


def as_logged(tuned: Tuned, own_gains: Sequence[float]) -> AsLogged:
    """Find the user's gains in the model's last log, and give them the anti-windup that it shows.

    The native target also stands for a PID of the user's own writing, which may have another.
    """
    problem, model = tuned.problem, tuned.problem.spec.model
    if not (model and model.measured and ran_in(log := model.measured[-1], tuned, own_gains)):
        return AsLogged(tuned, None)
    kind = log.controller.anti_windup
    if kind not in ANTI_WINDUP or problem.spec.requirements.target != "native" or problem.whole:
        return AsLogged(tuned, log)
    law = OwnPid(**ANTI_WINDUP[kind]).at(*problem.law.settings[:3])
    text = f"The drive in {log.source} shows a PID with {kind}, so your gains are simulated so."
    found = Tuned(replace(problem, law=law.having(recording=law.recording)), tuned.values)
    return AsLogged(found, log, (note("anti-windup", text),))
