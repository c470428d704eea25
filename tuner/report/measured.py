"""What a log measured, as tables and as a plot: by itself, or before and after a design."""

import numpy as np

from tuner.report.units import Panel, duration
from tuner.results.check import Check
from tuner.results.measured import Measured, MeasuredHold, MeasuredMove, Range
from tuner.results.metrics import number
from tuner.results.requirements import Requirements
from tuner.results.signal import SignalLabel

Table = list[list[str]]
"""A heading, then rows that each start with their label."""

_SAME_BAND = 1.5
"""Two bands within this factor of each other give much the same settling time."""

MOST_MOVES_SHOWN = 8
"""A table shows so many of a log's moves. The JSON has them all."""


def measured_tables(check: Check) -> list[tuple[str, Table]]:
    """Return the titled tables of what a check's log shows: before and after, and each move."""
    if not (log := check.measured):
        return []
    tables = [
        ("Before and after", _before_and_after(check, log)),
        ("Measured in the log", _each_move(check, log)),
    ]
    return [(title, table) for title, table in tables if len(table) > 1]


def before_and_after_panel(check: Check) -> Panel | None:
    asked, curves = check.requirements, check.before_and_after
    title = "Before, promised and after" if len(curves) > 2 else "Promised and after"
    return Panel("after", title, asked.output.label, asked.drive.label, curves) if curves else None


def settling(move: MeasuredMove) -> str:
    """Word a move's settling time. One that the log did not see settle has only a bound."""
    return duration(move.settling_time, f"over {duration(move.duration, digits=2)}")


def logged_settling(asked: Requirements, move: MeasuredMove) -> str | None:
    """Word a move's settling time, unless its sensor cannot show the band that was asked for."""
    return settling(move) if move.band <= _SAME_BAND * asked.band(move.size) else None


def time_range(span: Range) -> str:
    low, high = span
    if high is None:
        return f"{duration(low, digits=2)} or more"
    unit = duration(high).split()[1]
    scale = {"s": 1.0, "ms": 1e3, "µs": 1e6}[unit]
    return f"{number(low * scale, digits=2)} to {duration(high, digits=2)}"


def amount_range(span: Range, scale: float, output: SignalLabel, digits: int = 2) -> str:
    """Word a range, times `scale`, in the reading's units."""
    low, high = span
    if high is None:
        return f"{output.amount(low * scale, digits=digits)} or more"
    return f"{number(low * scale, digits=digits)} to {output.amount(high * scale, digits=digits)}"


def _before_and_after(check: Check, log: Measured) -> Table:
    asked, promise = check.requirements, check.design and check.design.promise
    if not ((move := log.move_like(asked.step)) and move.promised):
        return []
    columns = {"after": _figures(check, log, move)}
    overshoot = amount_range(move.promised["overshoot_percent"], abs(move.size) / 100, asked.output)
    promised = {"Settling time": time_range(move.promised["settling_time"]), "Overshoot": overshoot}
    columns = {"promised": promised | {"Move": columns["after"]["Move"]}} | columns
    if promise and promise.before and (earlier := promise.before.move_like(move.size)):
        columns = {"before": _figures(check, promise.before, earlier)} | columns
    rows = [
        [name, *(each.get(name, "–") for each in columns.values())] for name in columns["after"]
    ]
    return [["", *columns], *rows]


def _each_move(check: Check, log: Measured) -> Table:
    """Return a row for each move. A log whose setpoint stands has one for each hold instead."""
    rows = [_figures(check, log, move) for move in log.moves] or [
        {"Hold": f"at {check.requirements.output.amount(hold.setpoint)}"} | _of_hold(check, hold)
        for hold in log.holds
    ]
    return [list(rows[0]), *(list(row.values()) for row in rows[:MOST_MOVES_SHOWN])] if rows else []


def _figures(check: Check, log: Measured, move: MeasuredMove) -> dict[str, str]:
    amount = check.requirements.output.amount
    digits = 3 + max(0, int(np.log10(max(abs(move.start), abs(move.end)) / abs(move.size))))
    hold = min(
        log.holds, key=lambda each: abs(each.time + each.duration - move.time - move.duration)
    )
    return {
        "Move": f"{number(move.start, digits=digits)} to {amount(move.end, digits=digits)}",
        "Settling time": settling(move),
        "Overshoot": amount(move.overshoot, digits=2),
        "Time at a limit": duration(move.time_at_limits, digits=2),
        **_of_hold(check, hold),
    }


def _of_hold(check: Check, hold: MeasuredHold) -> dict[str, str]:
    output, drive = check.requirements.output, check.requirements.drive
    return {
        "Offset": output.amount(hold.offset, digits=2),
        "Swing": output.amount(hold.swing, digits=2),
        "Drive's noise": drive.amount(hold.drive_noise, digits=2),
    }
