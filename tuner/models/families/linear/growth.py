"""Richer structures than a fit's own: one more lag or zero, and which of them to believe."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.forms import DOUBLE, Form
from tuner.models.crossover import resonances
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.families.linear.hints import hints
from tuner.models.family import Fit
from tuner.models.feedback import may_be_closed_loop
from tuner.models.limits import OVERWHELMING, RIVAL_PREDICTION, WORTH_GROWING
from tuner.models.noise import briefest_reading, is_mostly_rounding, is_white

MOST_STATES = 4
"""The most states of a grown model: a lag, an integrator and a resonance.

A log in time rarely shows more.
"""

FEWEST_CYCLES = 15
"""A resonance that rings fewer times in the log may only be following a drift."""

FASTEST_RINGING = 2.5
"""The fastest credible resonance, in radians a reading.

Any faster only colours the noise, or follows a held reading.
"""

_TOO_SLOW, _TOO_QUICK = 10.0, 3.0
"""A pole may be an integrator if the log spans fewer than `_TOO_SLOW` of its time constants.

It is over within a row if that spans more than `_TOO_QUICK`.
"""

_TONE_DAMPING, _ON_A_TONE = 0.008, 0.1
"""The test for a hum.

A pole is taken for one if its damping is under the first, or its frequency is within the second
share of a notched hum's.
"""

_LEAST_GAIN_AHEAD = 1.002
"""A predictor's polish gives up on a richer structure that gains less than this factor."""

_STORE_LAGS = 10
"""How many lags are tried for a second store. They lie about a factor of two apart."""

INVERSE = Form.of(2, False, 1, False)
"""The structure of an inverse response: two lags and a zero.

Such a response can make any structure lead, and so gets a search of its own.
"""


def richer(fit: Fit) -> list[Fit]:
    return [found for found in _richer(fit) if is_credible(found, fit)]


def leaner(fit: Fit) -> Iterator[Fit]:
    """Yield fits with fewer lags or zeros, which growth may miss for want of a good start."""
    own = linear(fit).structure
    for lags, zeros in ((0, 1), (1, 1), (2, 2), (1, 0)):
        if own.order >= lags and own.zeros >= zeros and own.zeros - zeros < own.states - lags:
            family = grown(fit, -lags, -zeros)
            yield family.polished(fit.records, hints(fit, family), RIVAL_PREDICTION * fit.error)


def doubly_integrating(fit: Fit) -> Iterator[Fit]:
    """Yield fits with two integrators, where two poles are too slow to tell from those."""
    if np.count_nonzero(np.abs(fit.plant.poles) * fit.records[0].duration < _TOO_SLOW) > 1:
        for structure in DOUBLE:
            family = replace(linear(fit), structure=structure)
            yield family.polished(fit.records, hints(fit, family), 1.05 * fit.error)


def _richer(fit: Fit) -> Iterator[Fit]:
    own = linear(fit).structure
    if own.states < MOST_STATES:
        family = grown(fit, 1, 0)
        yield family.polished(fit.records, hints(fit, family), _goal(fit))
    if own.zeros < 2:
        yield _with_zero(fit, grown(fit, own.zeros + 1 == own.states, 1).structure, _goal(fit))
    if not (fit.family.predicts or is_white(fit)):
        yield from with_second_store(fit)


def with_second_store(fit: Fit) -> Iterator[Fit]:
    """Yield a fit with one more lag and a zero, as a second store such as a thermal mass adds.

    Neither helps without the other, and the pair may lie anywhere. It may also be what made the
    plant look like an integrator. Only a simulation's errors lead a search to it.
    """
    own, record = linear(fit).structure, fit.records[0]
    if own.zeros or own.unstable or own.integrating > 1 or own.states >= MOST_STATES:
        return
    family = replace(linear(fit), structure=Form.of(own.states + 1, 0, 1, False))
    lags = np.geomspace(3 * record.step, record.duration, _STORE_LAGS)
    starts = [hint for lag in lags for hint in hints(fit, family, lag=lag)]
    rough = family.rough(fit.records)
    best = starts[int(rough.costs(rough.scale.encode(np.array(starts))).argmin())]
    yield family.polished(fit.records, [family.roughly(rough, [best])], _goal(fit))


def _with_zero(fit: Fit, structure: Form, goal: float) -> Fit:
    family = replace(linear(fit), structure=structure)
    starts = hints(fit, family)
    sooner = np.array(starts)  # An inverse response passes for dead time.
    sooner[:, family.dynamics_places[0].stop - 1] /= 3
    found = family.roughly(family.rough(fit.records), [*starts, *sooner])
    return family.polished(fit.records, [starts[0], found], goal)


def is_credible(found: Fit, simpler: Fit) -> bool:
    """Return whether a richer fit is believable beside the simpler one.

    More freedom always mops up some of a pattern, above all by ringing slowly.
    """
    ringing, record, better = resonances(found.plant), found.records[0], simpler.error / found.error
    if any(ringing * briefest_reading(record) > FASTEST_RINGING) or not is_seen(found):
        return False
    if follows_rounding(found, simpler) or (linear(found).predicts and _mimics_a_hum(found)):
        return False
    if any(ringing * record.duration < FEWEST_CYCLES * 2 * np.pi) and not len(
        resonances(simpler.plant)
    ):
        return is_white(found) and better > OVERWHELMING
    return is_white(found) or found.family.predicts or better > WORTH_GROWING


def follows_rounding(found: Fit, simpler: Fit) -> bool:
    """Whether a new resonance has little to explain but the sensor's steps, under feedback.

    On a ramp or in a thermostat's cycle, the rounding error repeats. The controller passes that
    tone on to the drive, so a resonance can follow it although the plant has none.
    """
    is_new = len(resonances(found.plant)) > len(resonances(simpler.plant))
    return is_new and is_mostly_rounding(simpler) and any(map(may_be_closed_loop, found.records))


def is_seen(fit: Fit) -> bool:
    """Whether the log shows its zeros at work: neither between two rows, nor beyond its end."""
    plant, record = fit.plant, fit.records[0]
    followed = np.count_nonzero(np.abs(plant.poles) * record.step < _TOO_QUICK)
    zeros = np.abs(plant.zeros)
    return not len(zeros) or bool(len(zeros) < followed and zeros.min() * record.duration > 1)


def _mimics_a_hum(fit: Fit) -> bool:
    """Return whether a fit has a pole on a hum, or one so lightly damped as to be a tone.

    A predictor gains by any such pole, whether or not the input drives it.
    """
    poles = fit.plant.poles[fit.plant.poles.imag > 0]
    notched = [np.abs(poles.imag / hum.pole.imag - 1) < _ON_A_TONE for hum in linear(fit).hums]
    return bool(np.any([-poles.real < _TONE_DAMPING * poles.imag, *notched]))


def _goal(fit: Fit) -> float:
    return (
        np.inf
        if is_white(fit)
        else fit.error / (_LEAST_GAIN_AHEAD if fit.family.predicts else RIVAL_PREDICTION)
    )


def grown(fit: Fit, lags: int, zeros: int) -> LinearFamily:
    own = linear(fit).structure
    structure = Form.of(own.order + lags, own.integrating, own.zeros + zeros, own.unstable)
    return replace(linear(fit), structure=structure)
