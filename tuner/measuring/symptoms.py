"""What is wrong with a logged loop, in plain words."""

from collections.abc import Callable, Iterator

import numpy as np

from tuner.measuring.oscillation import Oscillation, oscillation_in
from tuner.measuring.stretches import Stretch
from tuner.notices import Notice, note, warning
from tuner.results.measured import HUNTING
from tuner.results.metrics import number
from tuner.results.requirements import SETTLING_BAND
from tuner.results.signal import SignalLabel

_HUNTING_HALF_CYCLES = 6
"""So many like half cycles, in one hold or in several, are no accident."""

_DWELLING = 0.7
"""The share of a swing's peak beyond which a signal is near that peak."""

_SQUARE, _TRIANGULAR = 0.55, 0.45
"""Shares of the time near the peaks. A square wave has 1, a sine 0.5 and a triangle 0.3."""

_SLUGGISH = 4.0
"""A move has a tail if it takes this many times as long to settle as to arrive. One lag takes 1.7.
"""

_CREEPING = 0.85
"""A tail's last quarter has at most this share of the error of its third. Else it is an offset."""

_SLOWED = 0.3
"""A reading levels off if the later half of its hold has under this share of its travel."""

_MOSTLY = 0.9
"""The share of a hold's later half at one limit, from which the drive has no more to give."""


def symptoms(found: list[Stretch]) -> Iterator[Notice]:
    """Yield a notice for each fault that a log's stretches show. Only oscillation is a warning."""
    if not found:
        return
    output = SignalLabel.of(found[0].signals.record.labels[1])
    swinging = [(each, swings) for each in found if (swings := oscillation_in(each))]
    oscillation = list(_oscillation(swinging, output))
    yield from oscillation
    moves = [each for each in found if each.is_move]
    if wound := [each for each in moves if _winds_up(each)]:
        percent = max(each.figures(each.error)["overshoot_percent"] or 0.0 for each in wound)
        yield note(
            "measured-windup",
            f"In the log the drive stays at its limit after {output.name} has passed the setpoint, "
            f"and it overshoots by {percent:.0f}%. That is windup: the integral grew while the "
            "drive could do no more. The controller needs anti-windup.",
            overshoot_percent=percent,
        )
    if stuck := [each for each in found if _is_saturated(each)]:
        short = abs(float(stuck[0].error[-1]))
        yield note(
            "measured-saturated",
            f"In the log the drive stays at its limit, and {output.name} is still "
            f"{output.amount(short, digits=2)} from the setpoint of "
            f"{output.amount(stuck[0].setpoint)}. The actuator is saturated, so no gains would "
            "get there sooner.",
            error=short,
        )
    if oscillation:
        return
    if slow := _in_most(moves, _has_tail):
        arrival = float(np.median([each.time[each.arrival] for each in slow]))
        yield note(
            "measured-tail",
            f"In the log {output.name} gets near its setpoint in {number(arrival, ' s', digits=2)},"
            f" and then creeps for over {_SLUGGISH:g} times as long. Such a sluggish tail comes of "
            "an integral that is weak beside the proportional term.",
            arrival=arrival,
        )
    elif off := _in_most(found, _has_offset):
        offset = float(np.median([abs(each.error[each.late].mean()) for each in off]))
        yield note(
            "measured-offset",
            f"In the log {output.name} comes to rest {output.amount(offset, digits=2)} from its "
            "setpoint. Such an offset stays where there is no integral action, or where friction "
            "holds the load.",
            offset=offset,
        )


def _oscillation(
    swinging: list[tuple[Stretch, Oscillation]], output: SignalLabel
) -> Iterator[Notice]:
    """Yield a warning of hunting, which lasts, or else of ringing, which dies down slowly."""
    lasting = [pair for pair in swinging if pair[1].lasts]
    hunts = sum(swings.half_cycles for _, swings in lasting) >= _HUNTING_HALF_CYCLES
    ringing = [
        (stretch, swings)
        for stretch, swings in swinging
        if swings.follows_move and swings.half_cycles >= _HUNTING_HALF_CYCLES
    ]
    if not (shown := lasting if hunts else ringing):
        return
    swing, period = np.median([(swings.swing, swings.period) for _, swings in shown], axis=0)
    how = "hunts: it keeps swinging" if hunts else "rings: after a move it swings for many cycles,"
    yield warning(
        HUNTING,
        f"In the log {output.name} {how} by {output.amount(swing, digits=2)} from peak to peak, "
        f"once in {number(period, ' s', digits=2)}.",
        swing=swing,
        period=period,
        lasts=hunts,
    )
    if hunts and 2 * sum(_sticks(*pair) for pair in lasting) >= len(lasting):
        yield note(
            "measured-sticking",
            f"While it hunts, {output.name} stands still as the drive ramps, and then jumps. So "
            "the actuator sticks, or has a dead band, and the integral winds up against that.",
        )


def _sticks(stretch: Stretch, swings: Oscillation) -> bool:
    """Whether the reading is like a square wave, and the drive like a triangular one."""

    def dwelling(series: np.ndarray) -> float:
        sizes = np.abs(series - np.mean(np.quantile(series, [0.05, 0.95])))
        return float(np.mean(sizes > _DWELLING * np.quantile(sizes, 0.9)))

    reading, drive = stretch.error[swings.rows], stretch.drive[swings.rows]
    return dwelling(reading) > _SQUARE and dwelling(drive) < _TRIANGULAR


def _winds_up(move: Stretch) -> bool:
    """Whether the drive is still at the limit that made the move, when that has gone too far."""
    beyond = np.flatnonzero(move.error * np.sign(move.size) > move.band)
    if not len(beyond) or not move.arrival:
        return False
    sides = move.limit_side[move.arrival // 2 : beyond[0] + 2]
    return bool(sides[0] and np.all(sides == sides[0]))


def _is_saturated(hold: Stretch) -> bool:
    """Whether the hold levels off short of its setpoint, with the drive at a limit but not off."""
    is_pinned = abs(hold.limit_side[hold.late].mean()) > _MOSTLY and hold.drive[-1] != 0
    late = hold.error[hold.late]
    has_slowed = np.ptp(late) < _SLOWED * np.ptp(hold.error)
    return bool(is_pinned and has_slowed and np.abs(late).min() > hold.band)


def _has_tail(move: Stretch) -> bool:
    """Whether the error shrinks from one side for long after the move has all but arrived."""
    if not move.arrival:
        return False
    end = move.settled_row(move.error) or len(move.error)
    if end < _SLUGGISH * move.arrival or move.limit_side[end // 2 : end].any():
        return False
    earlier, later = np.array_split(move.error[end // 2 : end], 2)
    is_one_sided = np.all(earlier * later[0] > 0) and np.all(later * later[0] > 0)
    return bool(is_one_sided and abs(later.mean()) < _CREEPING * abs(earlier.mean()))


def _has_offset(hold: Stretch) -> bool:
    late = hold.error[hold.late]
    is_free = not hold.limit_side[hold.late].any()
    least = hold.band if hold.is_move else SETTLING_BAND * hold.signals.record.output_span
    return bool(is_free and abs(late.mean()) > max(least, hold.band, np.ptp(late)))


def _in_most(found: list[Stretch], shows: Callable[[Stretch], bool]) -> list[Stretch]:
    """Return the stretches that show a symptom, provided that at least half of them do."""
    showing = [*filter(shows, found)]
    return showing if 2 * len(showing) >= len(found) else []
