"""Sets of gains side by side, in plain words. The terminal, the report and the page share them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge import targets
from firmware_bridge.laws.mpc import CONSTANTS
from tuner.designs.base.lookup import own_gains, structure_of
from tuner.designs.evaluation.limits import arrival_time
from tuner.report.controller_wording import ControllerWording
from tuner.report.units import Units, duration
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.metrics import Metrics, number
from tuner.results.requirements import FRAGILE_MS, check_limits
from tuner.results.signal import SignalLabel

_ROBUSTNESS = (1.6, "high"), (2.5, "fair"), (FRAGILE_MS, "low"), (np.inf, "very low")

Table = list[list[str]]
"""A heading, then rows that each start with their label."""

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
    """

    name: str
    gains: Sequence[float]
    metrics: Metrics | None
    target: str | None = None


def columns_of(result: Design | Check) -> list[ComparedGains]:
    """The gains in use, if they are known, and then the tuned ones."""
    if isinstance(result, Check):
        yours, tuned = ComparedGains("yours", result.own_gains, result.metrics), result.tuned
        return [yours] + (
            [ComparedGains("tuned", result.tuned_gains or (), tuned.metrics)] if tuned else []
        )
    new, now = own_gains(result), result.current
    before = [ComparedGains("now", now.gains, now.metrics, now.target)] if now else []
    return before if now and now.kept else [*before, ComparedGains("new", new, result.metrics)]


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

    figures: dict[str, Callable[[Metrics], str]] = {
        f"Time to get within {amount(asked.band(asked.step), digits=2)}": lambda m: duration(
            arrival_time(asked, m), "never"
        ),
        "Overshoot": overshoot,
        f"{peak} after a load of {units.drive.quantity(load)}": lambda m: amount(
            m.load_peak and load * m.load_peak, digits=2
        ),
        "Recovery from that load": lambda m: (
            duration(m.load_recovery) if m.recovers_from_load else "error stays"
        ),
        "Largest error along the motion": lambda m: amount(m.tracking_error, digits=2),
        "Mean error along it": lambda m: amount(m.mean_tracking_error, digits=2),
        "Robustness": lambda m: robustness(m.ms or np.inf),
    }
    if not asked.profile:
        del figures["Largest error along the motion"], figures["Mean error along it"]
    allowed = asked.fragile_rival_ms
    if any(each.metrics and each.metrics.worst_rival_ms > allowed for each in columns):
        figures["On the worst plausible model"] = lambda m: robustness(
            max(m.worst_rival_ms, m.ms or np.inf)
        )
    return _rows(figures, columns)


def _of_output(label: str, output: SignalLabel) -> str:
    """Name the output in a row's label, if the figures in that row have no unit to show it."""
    return label if output.unit else f"{label} in {output.name}"


def theory_table(columns: list[ComparedGains]) -> Table:
    return _rows(_THEORY, columns)


def robustness(ms: float) -> str:
    word = next(word for most, word in _ROBUSTNESS if round(ms, 2) <= most)
    return "unstable" if np.isinf(ms) else f"{word} (Ms {ms:.2f})"


def _rows(figures: dict[str, Callable[[Metrics], str]], columns: list[ComparedGains]) -> Table:
    rows = [
        [label, *(show(each.metrics) if each.metrics else "unstable" for each in columns)]
        for label, show in figures.items()
    ]
    return [row for row in rows if set(row[1:]) != {"–"}]


def plain_table(result: Design | Check, columns: list[ComparedGains] | None = None) -> Table:
    columns = columns or columns_of(result)
    rows = behaviour_table(result, columns) + gain_table(result, columns)
    return [["", *(each.name for each in columns)], *rows]


def check_table(check: Check) -> Table:
    return plain_table(check) + theory_table(columns_of(check))
