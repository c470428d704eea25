"""From one fit's dynamics, to starts for another family's."""

import numpy as np

from plants.forms import Form
from plants.record import Record
from tuner.models.families.linear.family import LinearFamily, linear
from tuner.models.family import Fit


def polished_from(family: LinearFamily, records: list[Record], near: list[Fit]) -> Fit:
    return family.polished(records, [hint for fit in near for hint in hints(fit, family)])


def delayed(fit: Fit, delay: float) -> Fit:
    values = fit.values.copy()
    values[fit.family.shared - 1] = delay
    return fit.at(values)


def hints(
    fit: Fit, family: LinearFamily, ringing: float | None = None, lag: float | None = None
) -> list[np.ndarray]:
    """Return starting dynamics for `family`, from another fit's.

    Terms that the fit lacks start at no delay. `ringing` adds a resonance, in rad/s, and `lag` a
    lag of so many seconds.
    """
    own, step = linear(fit), fit.step
    dynamics = own.dynamics(fit.values)
    _, *parts, noise = (dynamics[place] for place in own.dynamics_places)
    known = dict(zip(own.terms, parts, strict=True))
    rest = [known.get(term, np.zeros(term.size)) for term in family.terms]
    if family.predicts:
        rest.append(noise if own.predicts else np.array([fit.plant.delay + 5 * step, 0.0, 0.0]))
    plants = like(fit, family.structure, ringing, lag)
    return [np.concatenate([plant, *rest]) for plant in plants]


def like(
    fit: Fit, structure: Form, ringing: float | None = None, lag: float | None = None
) -> list[np.ndarray]:
    """Return time constants and dead times with which `structure` approximates the fit's plant.

    Missing lags are taken from the dead time, and surplus ones added to it.
    """
    own, record = linear(fit), fit.records[0]
    *shape, delay = own.dynamics(fit.values)[own.dynamics_places[0]]
    if own.structure.zeros and not structure.zeros:  # An inverse response becomes dead time.
        delay += np.clip(-fit.values[1] / fit.values[0], 0, record.duration / 20)
    poles = own.structure.poles(np.array([shape]))[0]
    pairs = [(1 / abs(p), -p.real / abs(p)) for p in poles if p.imag > 0]
    lags = [1 / abs(p) if p else record.duration for p in poles if not p.imag]
    lags += [lag] if lag else []
    while pairs and len(pairs) + bool(ringing) > structure.order // 2:
        lags += [pairs.pop()[0]] * 2
    lags.sort(reverse=True)
    slowest: list[float] = []
    for _ in range(structure.integrating + structure.unstable):
        if not lags:
            lags += [pairs.pop()[0]] * 2 if pairs else [record.duration]
        growth = [1 / p.real for p in poles if p.real > 0]
        slowest = growth or lags[:1]
        lags.remove(min(lags, key=lambda each: abs(each - slowest[0])))
    pairs += [(1 / ringing, 0.05)] if ringing else []
    missing = structure.order - 2 * len(pairs) - len(lags)
    if missing < 0:
        # A lag may be too quick to matter, or so slow that a zero only cancels it.
        options = [(lags[:missing], delay + sum(lags[missing:])), (lags[-missing:], delay)]
        if not own.structure.zeros:
            options = options[:1]
    else:
        options = [
            (
                lags + [share * (delay + record.step) / missing for _ in range(missing)],
                (1 - share) * delay,
            )
            for share in ((0.1, 0.6) if missing else (0.0,))
        ]
    found = []
    for every, dead_time in options:
        grown = [value for pair in pairs for value in pair]
        for slow, fast in zip(every[::2], every[1::2], strict=False):
            grown += [np.sqrt(slow * fast), (slow + fast) / (2 * np.sqrt(slow * fast))]
        odd = every[len(every) // 2 * 2 :]
        unstable = slowest if structure.unstable else []
        found.append(np.array([*grown, *odd, *unstable, dead_time]))
    return found
