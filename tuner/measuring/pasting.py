"""Whether a controller is the one that ran during a log, and if not, which mistake explains it.

Each usual mistake in pasting gains is tried on the logged reading. None needs a model of the plant.
"""

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from tuner.measuring.logged_drive import LoggedDrive
from tuner.notices import Notice, warning
from tuner.results.metrics import number

RAN = 0.15
"""A controller ran if it misses the logged drive by less than this share of that drive's RMS.

A sensor's curve, or a slower log, accounts for that much.
"""

_EXPLAINS, _CLEARLY_BETTER = 0.4, 0.5
"""Other gains ran if they miss by less than the first share, and by the second of these gains'."""

UNLIKE = 0.5
"""A drive that is missed by more than this share is plainly not this controller's."""

_AS_GOOD, _ROUNDING = 1.5, 0.03
"""A named mistake is preferred to free gains if it misses by at most this factor and share more."""

_PERIOD_FACTORS = 0.01, 0.1, 0.2, 0.25, 0.5, 2.0, 3.0, 4.0, 5.0, 10.0, 20.0, 50.0, 100.0
"""The factors on the period that are tried, beside the one that the drive's changes suggest."""

_SAME_PERIOD = 1.2
"""Periods within this factor are the same, for a clock's jitter."""

_NO_WEIGHT = 0.9
"""A setpoint weight above this is as good as none."""


class Intended(NamedTuple):
    """A controller as it was meant to run, at its law's period and within its limits.

    `whole` is that law with its nonlinear parts. A PID has the `units` that turn kp, ki and kd into
    its firmware's own numbers. It `compensates` if its header adds to the PID's output.
    """

    law: ControlLaw
    whole: ControlLaw
    values: np.ndarray
    units: tuple[float, ...] | None = None
    compensates: bool = False


class Mistake(NamedTuple):
    """What may have run instead: how far it misses the drive, its words, and their figures."""

    miss: float
    text: str
    fields: dict[str, float]

    @property
    def notice(self) -> Notice:
        return warning("other-gains", self.text, **self.fields)


def drive_miss(drive: LoggedDrive, intended: Intended, factor: float = 1.0) -> float:
    """Return the share by which a controller misses the drive, if run at `factor` times its period.

    Its coefficients are fixed, so an integral gain shrinks by that factor and each time grows.
    """
    law, period = intended.law, factor * intended.law.period
    values = intended.values * factor ** np.array([each.seconds for each in law.parameters])
    # Without limits, a law needs no guess at its anti-windup.
    laws = [intended.whole, *([] if intended.compensates else [law.at(law.period)])]
    return min(drive.miss(drive.under(each, values.tolist(), period)) for each in laws)


def find_mistake(drive: LoggedDrive, intended: Intended, earlier: Gains | None) -> Mistake | None:
    """Return what ran in place of the intended controller, if something else clearly did.

    `earlier` are the gains that it was to replace.
    """
    if not drive.shows_gains or (own_miss := drive_miss(drive, intended)) < RAN:
        return None
    named, free = [*_other_periods(drive, intended)], []
    if intended.units:
        terms = drive.pid_terms(Gains(*intended.values).tf, intended.law.period)
        gains = Gains(*intended.values)
        named.append(_scaled(drive, np.array([gains.b * gains.kp, *gains.terms]) @ terms))
        named += _pasted_wrongly(drive, intended, earlier)
        free = [_any_gains(drive, terms, intended.units)]
    else:
        named.append(
            _scaled(drive, drive.under(intended.law, intended.values.tolist(), intended.law.period))
        )
    best = min(named, key=attrgetter("miss"))
    for other in free:
        best = best if best.miss <= _AS_GOOD * other.miss + _ROUNDING else other
    return best if best.miss < min(_EXPLAINS, _CLEARLY_BETTER * own_miss) else None


def _other_periods(drive: LoggedDrive, intended: Intended) -> Iterator[Mistake]:
    period = intended.law.period
    for factor in {*_PERIOD_FACTORS, float(f"{drive.update_period / period:.2g}")}:
        is_other = not 1 / _SAME_PERIOD < factor < _SAME_PERIOD
        # A loop that is slower than its log holds its drive for several rows.
        if is_other and factor * period < _SAME_PERIOD * drive.update_period:
            text = (
                f"The controller runs every {number(factor * period, ' s')}, which is {factor:g} "
                f"times the {number(period, ' s')} that it was tuned for. Call it at that period, "
                "or tune again for the one that you have."
            )
            yield Mistake(drive_miss(drive, intended, factor), text, {"period_factor": factor})


def _scaled(drive: LoggedDrive, intended_drive: np.ndarray) -> Mistake:
    (factor,) = drive.best_weights([intended_drive])
    text = (
        f"The drive is {number(factor)} times what these gains give. Check that the reading and "
        "the drive have the units of the log that they were tuned on."
    )
    return Mistake(drive.miss(factor * intended_drive), text, {"gain_factor": factor})


def _pasted_wrongly(
    drive: LoggedDrive, intended: Intended, earlier: Gains | None
) -> Iterator[Mistake]:
    """Yield each usual mistake with a PID's three numbers."""
    assert intended.units
    gains, period = Gains(*intended.values), intended.law.period
    (kp, ki, kd), (_, of_ki, of_kd), sign = gains.terms, intended.units, np.sign(gains.kp)

    def mistake(text: str, ran: Gains, pid: Intended = intended, **fields: float) -> Mistake:
        # Whoever types three numbers into their own PID may or may not have its setpoint weight.
        versions = (pid._replace(values=np.array(ran._replace(b=b))) for b in {ran.b, 1.0})
        return Mistake(min(drive_miss(drive, each) for each in versions), text, fields)

    def with_terms(text: str, ran_ki: float, ran_kd: float) -> Mistake:
        factors = {"ki": ki and ran_ki / ki, "kd": kd and ran_kd / kd}
        changed = {name: factor for name, factor in factors.items() if factor not in (0, 1)}
        effects = " and ".join(f"{k} is {number(v)} times" for k, v in changed.items())
        fields = {f"{name}_factor": factor for name, factor in changed.items()}
        ran = gains._replace(ki=ran_ki, kd=ran_kd)
        return mistake(f"{text} So {effects} what it should be.", ran, intended, **fields)

    plain = intended._replace(whole=intended.law, compensates=False)
    if earlier:
        yield mistake(
            "The gains from before are still running. Flash or save the new.",
            earlier._replace(tt=gains.tt),
            plain,
        )
    if intended.compensates:
        text = "The PID runs without the compensation of its header. Use the whole header."
        yield mistake(text, gains, plain)
    elif gains.b < _NO_WEIGHT:
        text = f"The PID runs without its setpoint weight b of {number(gains.b)}. Use the header."
        yield mistake(text, gains._replace(b=1.0), b=1.0)
    if ki:
        swapped = "The integral time Ti and the gain ki have been mixed up."
        yield with_terms(swapped, sign * kp / ki / of_ki, kd)
    if ki and kd:
        both = "The times Ti and Td have been given for the gains ki and kd."
        yield with_terms(both, sign * kp / ki / of_ki, sign * kd / kp / of_kd)
        standard = "The firmware takes the times Ti and Td, and was given the gains ki and kd."
        yield with_terms(standard, kp / abs(ki * of_ki), kp * abs(kd * of_kd))
    if ki or kd:
        scale = abs(kp * intended.units[0])
        if scale != 1:
            yield with_terms("The firmware multiplies every term by kp.", scale * ki, scale * kd)
        if period != 1:
            per_step = "The firmware takes ki and kd per step, and not per second."
            yield with_terms(per_step, ki / period, kd * period)


def _any_gains(drive: LoggedDrive, terms: np.ndarray, units: tuple[float, ...]) -> Mistake:
    weights = drive.best_weights(list(terms))
    kp, ki, kd = (
        gain * unit * (gain * weights[1] > 0) for gain, unit in zip(weights[1:], units, strict=True)
    )
    shown = ", ".join(number(gain, digits=2) for gain in (kp, ki, kd))
    text = f"The drive follows from a kp, ki and kd of about {shown}. Check what was pasted."
    return Mistake(drive.miss(weights @ terms), text, {"kp": kp, "ki": ki, "kd": kd})
