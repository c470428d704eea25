"""Limit a heater's fitted dead time, so that gains which held it calmly are stable on the fit.

One row a second leaves the dead time open by some tenths of a second. Calibrated gains on a quick
hot end may be nearer than that to instability.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_bridge import targets
from plants.machine import Machine
from tuner.loop.feedback import feedback
from tuner.loop.robustness import Robustness
from tuner.models.families.heater.family import heater_family
from tuner.models.families.heater.search import with_terms
from tuner.models.families.heater.symptoms import holds_calmly
from tuner.models.family import Fit
from tuner.models.limits import RIVAL_RMSE

_RINGING_MS = 8.0
"""With a higher Ms, the sensor's noise alone would keep a loop ringing."""

_DELAY_SHARES = 0.8, 0.6, 0.4, 0.2, 0.0
"""The limits on the dead time that are tried in turn, as shares of the fitted one."""


def agreeing_with_calm_holds(fit: Fit) -> Fit:
    """Shorten the fit's dead time until gains that held calmly in the log do not ring on it.

    If none is short enough, return the fit on which they ring least. If they are unstable on all
    that fit about as well, the fit stays, and tuning reports the contradiction.
    """
    machine = fit.records[0].machine
    if not (machine and machine.gains and machine.gains[0] and holds_calmly(fit.records)):
        return fit
    calmest, least_ms = fit, math.inf
    for found in _with_less_dead_time(fit):
        if (ms := _ms(found, machine)) < least_ms:
            calmest, least_ms = found, ms
        if ms <= _RINGING_MS:
            break
    return calmest


def _with_less_dead_time(fit: Fit) -> Iterator[Fit]:
    """Yield the fit, and then ones with ever less dead time, while they fit about as well."""
    yield fit
    family = heater_family(fit)
    heater = family.heater(fit.values)
    for share in _DELAY_SHARES:
        delay = share * heater.delay
        shorter = replace(fit, family=replace(family, longest_delay=delay))
        lag = heater.quick_lag + heater.delay - delay
        found = with_terms(shorter, family.terms, delay=delay, quick_lag=lag)
        freed = replace(heater_family(found), longest_delay=math.inf)
        under_first_filter = replace(found, family=replace(freed, assumed=heater))
        if under_first_filter.error > RIVAL_RMSE * fit.error:
            return
        yield replace(found, family=freed)


def _ms(fit: Fit, machine: Machine) -> float:
    """Return the maximum sensitivity of the logged gains on the fit, or infinity if unstable."""
    assert machine.target and machine.limits and machine.gains
    firmware = targets.load(machine.target, **machine.settings)
    period = machine.period or firmware.period(fit.step)
    law = firmware.law.at(period, *machine.limits)
    gains = firmware.as_run(firmware.from_own_gains(machine.gains, law), period)
    loop = Robustness(fit.plant.later(firmware.latency * period), period, fine=False)
    return float(loop.ms(feedback(law, np.array([gains]))).max())
