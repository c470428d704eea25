"""A design against a later log: as promised, another machine, or other gains."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from tuner.designs.base.in_log import are_stated, intended, ran_in
from tuner.designs.base.lookup import own_gains
from tuner.designs.base.structure import Tuned
from tuner.designs.promises.ranges import spread_of
from tuner.designs.promises.replay import FARTHEST, PromisedLoop
from tuner.designs.promises.stored_plant import as_promised
from tuner.measuring.logged_drive import LoggedDrive
from tuner.measuring.measure import signals_of, within, without_opening_move
from tuner.measuring.pasting import NO_WEIGHT, UNLIKE, WITHOUT_WEIGHT, drive_miss, find_mistake
from tuner.notices import Notice, note, warning
from tuner.results.design import Design
from tuner.results.measured import Cause, Measured, MeasuredMove
from tuner.results.metrics import number
from tuner.results.promise import Spread

_ANOTHER_PLANT = math.log(1.25)
"""The least change in gain or in pace that makes another machine. It adds about a tenth to Ms."""

_EXPLAINED = 0.6
"""A drift is believed if it leaves at most this share of the model's distance from the log."""

_NOT_RUNNING = "These gains are not the ones running."
_RETUNE = (
    "If a load disturbed it, log it again. If it will stay so, tune on this log alone. If it "
    f"varies, tune on both logs, with this {option('design')}."
)
_NO_WHOLE_MOVE = (
    "The promise is not checked, since the log has no whole move. Step the setpoint, and log "
    "until the reading rests."
)


class AfterLog(NamedTuple):
    """A later log with its `as_predicted` and `cause` filled in, and the notices that say why.

    `replay` is the design's own loop along that log. It `has_run` if the log is a new one, and the
    design is known to have made it.
    """

    measured: Measured
    notices: list[Notice]
    replay: PromisedLoop
    has_run: bool


def compare(design: Design, log: Measured) -> AfterLog:
    """Set a closed-loop log beside what a design promised.

    A loop is replayed from rest. So a miss in a log that begins within a move counts only if it is
    still there without that move.
    """
    found = _compare(design, log)
    if not (found.measured.cause and (rest := without_opening_move(log))):
        return found
    found = _compare(design, rest)
    text = "The log begins while the reading is on its way, so that move is left out."
    return found._replace(notices=[*found.notices, note("begins-in-a-move", text)])


def _compare(design: Design, log: Measured) -> AfterLog:
    """Compare a whole log with a design, whose loop is taken to start at rest.

    The gains are checked first, from the logged drive alone. If they ran, whatever else differs
    from the design's own loop along the same setpoint is the machine's doing.
    """
    tuned, promise = as_promised(design), design.promise
    spread = promise.spread if promise else spread_of(None)
    log = within(log, design.requirements.tolerance or log.tolerance)
    replay = PromisedLoop(tuned, log)

    def outcome(held: bool | None, cause: Cause | None, *notices: Notice) -> AfterLog:
        has_run = bool(held) or cause == "machine-differs"
        return AfterLog(replace(log, as_predicted=held, cause=cause), [*notices], replay, has_run)

    if promise and log.excerpt.digest in promise.logs:
        text = "The design was tuned on this very log. To see what it does, log the machine again."
        return outcome(None, None, note("same-log", text))
    if tuned.problem.law.outputs > 1:
        text = "Only the first loop is measured, and the others' setpoints are not replayed."
        return outcome(None, None, note("shows-too-little", f"{text} So no promise is checked."))
    promised = {move.time: move for move in replay.promised(spread)}
    log = replace(log, moves=[_with_promise(move, promised) for move in log.moves])
    if other := _other_gains(design, tuned, log):
        return outcome(False, "other-gains", other.saying(f"{_NOT_RUNNING} {other.text}"))
    differences = [*_differences(replay, log, spread)]
    if (differences or replay.moves) and _is_unlike(tuned, log):
        text = "The logged drive follows neither from them, nor from any usual mistake."
        return outcome(False, "other-gains", warning("other-gains", f"{_NOT_RUNNING} {text}"))
    if differences and _lacks_weight(tuned, log, replay):
        text = f"{_NOT_RUNNING} {WITHOUT_WEIGHT.format(b=number(Gains(*tuned.values).b))}"
        return outcome(False, "other-gains", warning("other-gains", text, b=1.0))
    if differences:
        texts, fields = zip(*differences, strict=True)
        text = " ".join(
            [
                "The machine differs from the design's model.",
                *texts,
                *_unchecked(tuned, log),
                _RETUNE,
            ]
        )
        figures = {name: value for each in fields for name, value in each.items()}
        return outcome(False, "machine-differs", warning("machine-differs", text, **figures))
    if not replay.sees_out_a_move(design.metrics.settling_time):
        found = outcome(None, None, warning("shows-too-little", _NO_WHOLE_MOVE))
        return found._replace(has_run=ran_in(log, tuned, own_gains(design)))
    return outcome(True, None, note("as-promised", "The machine does as promised."))


def _with_promise(move: MeasuredMove, promised: dict[float, MeasuredMove]) -> MeasuredMove:
    """Give a move the ranges of the replayed one that starts with it, if that was replayed.

    An excerpt may have fewer rows than its log, and so a move there may begin a little later.
    """
    starts = (time for time in promised if move.time - 1e-6 * move.duration <= time)
    found = promised.get(min(starts, default=math.nan))
    is_same = found and found.time < move.time + move.duration / 2
    return replace(move, promised=found.promised) if found and is_same else move


def _other_gains(design: Design, tuned: Tuned, log: Measured) -> Notice | None:
    if stated := log.controller.stated:
        if are_stated(own := own_gains(design), log):
            return None
        ran, tuned_ones = (", ".join(f"{gain:.5g}" for gain in each) for each in (stated, own))
        text = f"The log ran under {ran}, and the design has {tuned_ones}. Check what was pasted."
        return warning("other-gains", text)
    if not (meant := intended(tuned)):
        return None
    mistake = find_mistake(LoggedDrive(signals_of(log)), meant, _earlier_gains(design))
    return mistake.notice if mistake else None


def _earlier_gains(design: Design) -> Gains | None:
    """Return the PID that ran during the log that the design was tuned on, if that is known."""
    before = design.promise.before if design.promise else None
    if not (before and before.controller.nearest_pid):
        return None
    kp, ki, kd, tf, b = before.controller.nearest_pid
    return Gains(kp, ki, kd, tf, b, tt=math.inf)


def _is_unlike(tuned: Tuned, log: Measured) -> bool:
    """Whether the logged drive is plainly not this controller's."""
    if log.controller.stated or not (meant := intended(tuned)):
        return False
    drive = LoggedDrive(signals_of(log))
    return drive.can_replay(meant.law.period) and drive_miss(drive, meant) > UNLIKE


def _lacks_weight(tuned: Tuned, log: Measured, replay: PromisedLoop) -> bool:
    """Whether the PID without its setpoint weight explains the log, and better than any drift.

    A step that saturates the drive hides the weight from the drive, but not from the reading.
    """
    meant = intended(tuned)
    if log.controller.stated or not (meant and meant.units):
        return False
    if (gains := Gains(*tuned.values)).b >= NO_WEIGHT:
        return False
    miss = PromisedLoop(Tuned(tuned.problem, np.array(gains._replace(b=1.0))), log).miss()
    return miss < _EXPLAINED * replay.miss() and miss < replay.nearest_drift[1]


def _unchecked(tuned: Tuned, log: Measured) -> Iterator[str]:
    period = tuned.problem.spec.period
    is_replayed = intended(tuned) and LoggedDrive(signals_of(log)).can_replay(period)
    if not (log.excerpt.has_drive and (log.controller.stated or is_replayed)):
        yield "The log cannot show which gains ran, so check those and the period too."


def _differences(
    replay: PromisedLoop, log: Measured, spread: Spread
) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield a sentence, with its figures, on each way in which the log is unlike the promise."""
    if replay.sees_out_a_move(None):
        yield from _another_plant(replay, spread)
    if log.hunts and not replay.hunts:
        yield "The loop oscillates, and on the design's model it does not.", {}
    judged = [move for move in log.moves if move.promised]
    for name, what in (
        ("overshoot_percent", "overshoots further"),
        ("settling_time", "settles later"),
    ):
        worse = [move for move in judged if move.is_worse(name)]
        if 2 * len(worse) > len(judged):
            share = f"In {len(worse)} of {len(judged)} moves, it" if len(judged) > 1 else "It"
            yield f"{share} {what} than promised.", {}


def _another_plant(replay: PromisedLoop, spread: Spread) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield a sentence if the log lies beyond the spread, and a plant that differs explains it."""
    if (own_miss := replay.miss()) < replay.reach(spread):
        return
    drift, left = replay.nearest_drift
    # A lag that is twice as short doubles the first slope, as twice the gain does.
    changes = np.abs(np.log([drift.gain, drift.pace, drift.gain * drift.pace]))
    if left > _EXPLAINED * own_miss or changes.max() < _ANOTHER_PLANT:
        return
    bound = {1 / FARTHEST: "at most ", FARTHEST: "at least "}.get(drift.gain, "")
    text = f"Its gain is {bound}{number(drift.gain, digits=2)} times the model's"
    if drift.pace != 1:
        text += f", and its lags are {number(1 / drift.pace, digits=2)} times as long"
    yield f"{text}.", {"gain_factor": drift.gain, "lag_factor": 1 / drift.pace}
