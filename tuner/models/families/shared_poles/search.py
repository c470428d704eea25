"""Which poles the outputs share, and which of them each one sees.

The search starts with every pole that the separate fits found, seen by every output through a full
numerator. It adds and drops poles, and then drops whatever an output does as well without.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tuner.models.families.shared_poles.joint import Joint, SensorRows
from tuner.models.families.shared_poles.poles import poles_of, too_slow
from tuner.models.family import Fit
from tuner.models.instability import LEAST_GROWTH
from tuner.models.limits import EVIDENCE

_MOST_POLES, _MOST_INTEGRATORS = 6, 2

_SAME_POLE = 0.3
"""Separate fits have found one pole twice if the two differ by less than this share."""

_TELLING_ROWS = 2000
"""The rows beyond which a parameter's price grows with the log, as no machine is quite linear."""

_CANCELLED_INTEGRATOR = 4
"""In parameters, the further price of an integrator that a zero all but cancels. Such a pair
follows any wandering load a little, and leaves the sign of the steady gain to chance."""

_STEPS = 10
_TRIES = 2
"""How many of the changes that look best before a polish get one."""

Changes = Callable[[Joint], Iterator[Joint]]


def pooled(logs: Sequence[SensorRows], separate: Sequence[Fit], growth: float) -> Joint:
    """Return a first joint model, which has each pole of the separate fits once.

    `growth` is a known unstable pole's rate, or 0. Such a pole gets a stable twin, as a machine
    that falls over has.
    """
    found = [poles_of(fit) for fit in separate]
    growth = growth or max(poles.real.max() for poles in found)
    pool = [complex(growth), complex(-growth)] if growth > 0 else []
    for poles in found:
        unmatched = list(pool)
        for pole in poles[(poles.real <= 0) & (poles.imag >= 0)]:
            if same := [p for p in unmatched if abs(p - pole) <= _SAME_POLE * abs(pole)]:
                unmatched.remove(same[0])
            else:
                pool.append(pole)
    kept: list[complex] = []
    for pole in sorted(pool, key=lambda pole: (pole.real <= 0, abs(pole))):
        mode = [pole, pole.conjugate()] if pole.imag else [pole]
        if len(kept) + len(mode) <= _MOST_POLES:
            kept += mode
    delays = np.array([fit.plant.delay for fit in separate])
    return _in_full(logs, np.array(kept), delays).polished(_STEPS)


def searched(start: Joint) -> Joint:
    best = _improved(_improved(start, _more_poles), _fewer_poles)
    best = best.with_own_noise().polished(_STEPS)
    for changes in (_without_quick_zeros, _less_seen, _without_quick_zeros, _fewer_poles):
        best = _improved(best, changes)
    return best


def with_pole(joint: Joint, pole: float) -> Joint:
    return _in_full(joint.logs, np.append(joint.poles, pole), joint.delays)


def _score(joint: Joint) -> float:
    """Return the cost plus a price for each pole, each output that sees one, and each zero."""
    duration = joint.logs[0].record.duration
    slow = too_slow(joint.poles, duration)
    if not np.isfinite(joint.cost) or slow.sum() > _MOST_INTEGRATORS:
        return np.inf
    size = np.count_nonzero(joint.poles) + joint.seen.sum() + joint.powers.sum()
    for output, seen in enumerate(joint.seen):
        size += len(_quick_zeros(joint, output))  # Lest they trade with the dead time.
        if slow[seen].any() and too_slow(joint.zeros_of(output), duration).any():
            size += _CANCELLED_INTEGRATOR
    rows = sum(len(log.record.time) for log in joint.logs)
    return float(joint.cost + size * EVIDENCE / 2 * max(rows / _TELLING_ROWS, 1))


def _improved(best: Joint, changes: Changes) -> Joint:
    while True:
        promising = sorted(changes(best), key=_score)[:_TRIES]
        polished = (each.polished(_STEPS) for each in promising)
        if not (better := next((each for each in polished if _score(each) < _score(best)), None)):
            return best
        best = better


def _in_full(logs: Sequence[SensorRows], poles: np.ndarray, delays: np.ndarray) -> Joint:
    seen = np.ones((len(delays), len(poles)), bool)
    return Joint(logs, poles, seen, np.full(len(delays), len(poles) - 1), delays)


def _more_poles(joint: Joint) -> Iterator[Joint]:
    if len(joint.poles) < _MOST_POLES:
        record = joint.logs[0].record
        for rate in np.geomspace(LEAST_GROWTH / record.duration, 1 / record.step, 5):
            yield with_pole(joint, -rate)
        if np.sum(joint.poles == 0) < _MOST_INTEGRATORS:
            yield with_pole(joint, 0.0)


def _modes(joint: Joint) -> Iterator[np.ndarray]:
    """For each real pole or complex pair, which poles belong to it."""
    for place, pole in enumerate(joint.poles):
        if pole.imag >= 0:
            mode = np.arange(len(joint.poles)) == place
            if pole.imag:
                mode[np.abs(joint.poles - pole.conjugate()).argmin()] = True
            yield mode


def _fewer_poles(joint: Joint) -> Iterator[Joint]:
    """Yield the model without each mode in turn, or with integrators for one too slow to show."""
    slow = too_slow(joint.poles, joint.logs[0].record.duration) & (joint.poles != 0)
    for mode in _modes(joint):
        if joint.seen[:, ~mode].any(axis=1).all():
            yield replace(joint, poles=joint.poles[~mode], seen=joint.seen[:, ~mode])
        if slow[mode].all() and np.sum(mode | (joint.poles == 0)) <= _MOST_INTEGRATORS:
            yield replace(joint, poles=np.where(mode, 0, joint.poles))


def _less_seen(joint: Joint) -> Iterator[Joint]:
    """Yield models in which one output has a zero less, or lacks a mode and its zeros."""
    zeros = joint.powers - 1
    for output, own in enumerate(np.eye(len(zeros), dtype=int)):
        if zeros[output]:
            yield replace(joint, zeros=zeros - own)
        for mode in _modes(joint):
            seen = joint.seen.copy()
            seen[output, mode] = False
            if joint.seen[output, mode].all() and zeros[output] >= mode.sum():
                fewer, used = zeros - mode.sum() * own, seen.any(axis=0)
                yield replace(joint, poles=joint.poles[used], seen=seen[:, used], zeros=fewer)


def _without_quick_zeros(joint: Joint) -> Iterator[Joint]:
    for output, own in enumerate(np.eye(len(joint.seen), dtype=int)):
        if len(quick := _quick_zeros(joint, output)):
            delays = joint.delays + own * np.sum(1 / quick).real
            yield replace(joint, zeros=joint.powers - 1 - len(quick) * own, delays=delays.clip(0))


def _quick_zeros(joint: Joint, output: int) -> np.ndarray:
    """Return an output's zeros that are faster than every pole.

    Dead time can stand in for them, as 1 − s/z is near exp(−s/z).
    """
    zeros = joint.zeros_of(output)
    return zeros[np.abs(zeros) > np.abs(joint.poles).max()]
