"""Sets of gains side by side, in plain words. The terminal, the report and the page share them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from firmware_bridge import targets
from firmware_bridge.laws.mpc import CONSTANTS
from tuner.designs.base.lookup import own_gains, structure_of
from tuner.designs.evaluation.limits import arrival_time
from tuner.report.controller_wording import ControllerWording
from tuner.report.measured import Table, amount_range, logged_settling, time_range
from tuner.report.units import Units, duration
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.measured import ALIKE_MOVES, MeasuredMove, Range
from tuner.results.metrics import Metrics, number
from tuner.results.requirements import FRAGILE_MS, check_limits
from tuner.results.signal import SignalLabel

_ROBUSTNESS = (1.6, "high"), (2.5, "fair"), (FRAGILE_MS, "low"), (np.inf, "very low")

_STAYS = "error stays"

_THEORY: dict[str, Callable[[Metrics], str]] = {
    "Ms": lambda m: number(m.ms),
    "Gain margin": lambda m: number(m.gain_margin, "×", "unlimited"),
    "Phase margin": lambda m: number(m.phase_margin, "°", "unlimited"),
    "Delay margin": lambda m: number(m.delay_margin, " s", "unlimited"),
    "Setpoint IAE": lambda m: number(m.setpoint_iae, "", "unbounded"),
    "Load IAE": lambda m: number(m.load_iae, "", "unbounded"),
    "Noise gain": lambda m: number(m.noise_gain),
}


class ComparedGains(NamedTuple):
    """One set of gains in a comparison, in the firmware's own units.

    `metrics` is None for an unstable loop. It has a `target` where that is not the result's own.
    `ranges` are those to expect on the machine, and `measured` is the same move in their log. Gains
    that are known only by that log have neither `gains` nor `metrics`.
    """

    name: str
    gains: Sequence[float]
    metrics: Metrics | None
    target: str | None = None
    ranges: Mapping[str, Range] = {}
    measured: MeasuredMove | None = None


class _Row(NamedTuple):
    """One figure's row, with how to word it: as `simulated`, as a range, and as `measured`.

    `name` is the figure's among a column's ranges.
    """

    label: str
    simulated: Callable[[Metrics], str]
    name: str = ""
    expected: Callable[[Range], str] = str
    measured: Callable[[MeasuredMove], str | None] = lambda move: None

    def cell(self, column: ComparedGains) -> str:
        if column.measured and (logged := self.measured(column.measured)):
            return f"{logged} (measured)"
        if not column.metrics:
            return "unstable" if column.gains else "–"
        text, span = self.simulated(column.metrics), column.ranges.get(self.name)
        return f"{text} [{self.expected(span)}]" if span and text != _STAYS else text


def columns_of(result: Design | Check) -> list[ComparedGains]:
    """The gains in use, if they are known, and then the tuned ones."""
    logged = measured_now(result)
    if isinstance(result, Check):
        tuned = result.tuned
        yours = ComparedGains(
            "yours", result.own_gains, result.metrics, None, result.ranges, logged
        )
        return [yours] + (
            [ComparedGains("tuned", result.tuned_gains or (), tuned.metrics)] if tuned else []
        )
    now = result.current
    if now and now.kept:
        return [ComparedGains("now", now.gains, now.metrics, now.target, result.ranges, logged)]
    new = ComparedGains("new", own_gains(result), result.metrics, ranges=result.ranges)
    if now:
        return [ComparedGains("now", now.gains, now.metrics, now.target, measured=logged), new]
    return [ComparedGains("now", (), None, measured=logged), new] if logged else [new]


def measured_now(result: Design | Check) -> MeasuredMove | None:
    """Return the move of the result's figures as the log shows it, under the gains in use."""
    if isinstance(result, Check):
        log = result.measured if result.gains_ran else None
    else:
        log = result.promise.before if result.promise else None
    asked = result.requirements
    moves = [move for move in (log.moves if log else []) if move.is_like(asked.step)]
    if asked.move and not result.plant.linear().integrators:  # Elsewhere it needs another drive.
        near = ALIKE_MOVES * abs(asked.step)
        moves = [move for move in moves if abs(move.end - asked.move.end) <= near]
    moves.sort(key=lambda move: move.overshoot_percent)
    return moves[len(moves) // 2] if moves else None


def gain_names(result: Design | Check, target: str | None = None) -> list[str]:
    """Return the names of the result's gains, or of the gains in use under another `target`."""
    if (target or result.requirements.target) in targets.MPC_NAMES:
        return list(CONSTANTS)
    design = result.design if isinstance(result, Check) else result
    if design and design.law and not target:
        return [parameter.name for parameter in design.law.parameters]
    return ["Kp", "Ki", "Kd"]


def gain_table(result: Design | Check, columns: list[ComparedGains]) -> Table:
    """Return a row for each gain. A PID is also given as proportional band, Ti and Td."""
    asked = result.requirements
    values = [dict(zip(gain_names(result, c.target), c.gains, strict=False)) for c in columns]
    names = [name for own in values for name in own]
    design = result.design if isinstance(result, Check) else result
    if design and design.law:
        names = [*filter(ControllerWording.of(structure_of(design)).is_tabled, names)]
    units = dict.fromkeys(names, "")
    if hasattr(result.controller, "gains"):
        low, high = check_limits(asked.limits)
        scales = asked.firmware.units(asked.firmware.law.at(result.controller.period, low, high))
        output = asked.output
        band = _of_output("Proportional band", output)
        for own in (each for each in values if "Kp" in each):
            kp, ki, kd = np.abs(np.divide([*own.values()], scales))
            own |= {band: (high - low) / kp if asked.known_limits else 0}
            own |= {"Ti": kp / ki if ki else 0, "Td": kd / kp}
        units |= {band: f" {output.unit}".rstrip(), "Ti": " s", "Td": " s"}
    return [
        [
            name,
            *(
                number(own.get(name) or None, unit, "–", 6 if name in names else 3)
                for own in values
            ),
        ]
        for name, unit in units.items()
        if any(own.get(name) for own in values)
    ]


def behaviour_table(result: Design | Check, columns: list[ComparedGains]) -> Table:
    """Return the rows on settling, overshoot, loads and robustness; none without a model."""
    if all(each.metrics and each.metrics.ms is None for each in columns):
        return []
    units, asked = Units.of(result), result.requirements
    amount, load = units.output.amount, abs(units.load)
    peak = _of_output("Peak error", units.output)

    def overshoot(m: Metrics) -> str:
        if m.overshoot_percent is None:
            return "unbounded"
        share = round(m.overshoot_percent / 100, 4)
        return amount(share * abs(asked.step), digits=2) if share else "none"

    def in_units(scale: float) -> Callable[[Range], str]:
        return lambda span: amount_range(span, scale, units.output)

    rows = [
        _Row(
            f"Time to get within {amount(asked.band(asked.step), digits=2)}",
            lambda m: duration(arrival_time(asked, m), "never"),
            *("settling_time", time_range, partial(logged_settling, asked)),
        ),
        _Row(
            "Overshoot",
            overshoot,
            *("overshoot_percent", in_units(abs(asked.step) / 100)),
            lambda move: amount(move.overshoot, digits=2) if move.overshoot else "none",
        ),
        _Row(
            f"{peak} after a load of {units.drive.quantity(load)}",
            lambda m: amount(m.load_peak and load * m.load_peak, digits=2),
            *("load_peak", in_units(load)),
        ),
        _Row(
            "Recovery from that load",
            lambda m: duration(m.load_recovery) if m.recovers_from_load else _STAYS,
            *("load_recovery", time_range),
        ),
    ]
    if asked.profile:
        rows += [
            _Row(
                "Largest error along the motion",
                lambda m: amount(m.tracking_error, digits=2),
                *("tracking_error", in_units(1.0)),
            ),
            _Row(
                "Mean error along it",
                lambda m: amount(m.mean_tracking_error, digits=2),
                *("mean_tracking_error", in_units(1.0)),
            ),
        ]
    plain = partial(amount_range, scale=1.0, output=SignalLabel.of("Ms"), digits=3)
    rows.append(_Row("Robustness", lambda m: robustness(m.ms or np.inf), "ms", plain))
    allowed = asked.fragile_rival_ms
    if any(each.metrics and each.metrics.worst_rival_ms > allowed for each in columns):
        rows.append(
            _Row(
                "On the worst plausible model",
                lambda m: robustness(max(m.worst_rival_ms, m.ms or np.inf)),
            )
        )
    return _table(rows, columns)


def _of_output(label: str, output: SignalLabel) -> str:
    """Name the output in a row's label, if the figures in that row have no unit to show it."""
    return label if output.unit else f"{label} in {output.name}"


def theory_table(columns: list[ComparedGains]) -> Table:
    return _table([_Row(*pair) for pair in _THEORY.items()], columns)


def robustness(ms: float) -> str:
    word = next(word for most, word in _ROBUSTNESS if round(ms, 2) <= most)
    return "unstable" if np.isinf(ms) else f"{word} (Ms {ms:.2f})"


def _table(rows: list[_Row], columns: list[ComparedGains]) -> Table:
    cells = [[row.label, *map(row.cell, columns)] for row in rows]
    return [row for row in cells if set(row[1:]) != {"–"}]


def plain_table(result: Design | Check, columns: list[ComparedGains] | None = None) -> Table:
    columns = columns or columns_of(result)
    rows = behaviour_table(result, columns) + gain_table(result, columns)
    return [["", *(each.name for each in columns)], *rows]


def check_table(check: Check) -> Table:
    """Return the simulated figures of a check. There are none if its log was refused."""
    return [] if check.is_unjudged else plain_table(check) + theory_table(columns_of(check))
