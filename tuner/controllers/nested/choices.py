"""A cascade's layout: as the user asks, and otherwise as the plant and its log suggest."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from tuner.controllers.nested import motors
from tuner.controllers.nested.layout import MAX_EVERY, Bounds, CascadeLayout, process_terms
from tuner.controllers.nested.problem import links_of, names_of
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.results.signal import SignalLabel

NEAR_ZERO = 0.1
"""A logged signal comes to a stop if it gets within this share of its peak of zero."""


def by_loop(name: str, given: Mapping[Any, Any], spec: Spec) -> dict[int, Any]:
    """Return an option's values by the index of the loop that each column names.

    A column is an output's label, with or without its unit. Without a log, it may be its number
    among the outputs. With one, that could be mistaken for its column there, and so is refused.
    """
    labels, found = names_of(spec), {}
    known = {} if spec.model else {str(at + 1): at for at in range(len(labels))}
    for index, label in enumerate(labels):
        spellings = label, SignalLabel.of(label).name, label.removeprefix("column ")
        known |= {each.casefold(): index for each in spellings}
    for column, value in given.items():
        if (at := known.get(str(column).casefold())) is None:
            raise InputError(
                f"{option(name)} names {column!r}, which no loop measures. Use one of "
                f"{', '.join(labels)}."
            )
        if at in found:
            raise InputError(f"{option(name)} names {labels[at]} twice. Give it once.")
        found[at] = value
    return found


def samples_of(periods: Sequence[float], spec: Spec) -> tuple[int, ...]:
    """Return each loop's period in samples. One whose period is 0 runs with the next loop in."""
    every = [1]
    for name, period in reversed(list(zip(names_of(spec), periods, strict=True))):
        inside = every[0] * spec.period
        times = period / inside or 1
        if abs(times - round(times)) > 1e-6 * times or period > 1.001 * MAX_EVERY * spec.period:
            whose = "the next loop's period" if every[0] > 1 else option("period")
            raise InputError(
                f"The period of the loop on {name}, {period:g} s, must be a whole multiple of "
                f"{whose}, which is {inside:g} s, and at most {MAX_EVERY * spec.period:g} s."
            )
        every.insert(0, every[0] * round(times))
    return tuple(every[:-1])


def chosen_layout(
    spec: Spec,
    every: tuple[int, ...],
    types: Mapping[int, str],
    limits: Mapping[int, tuple[float, float]],
) -> CascadeLayout:
    """Return the layout with the user's `types` and `limits`, which are by a loop's index."""
    links, target, names = links_of(spec), spec.requirements.target, names_of(spec)
    if 0 in limits:
        raise InputError(
            f"{option('signal_limits')} bounds an inner loop's setpoint, and {names[0]} takes "
            f"yours. Name {' or '.join(names[1:])}."
        )
    logs = [_logged(spec, name) for name in names]
    stops = [not len(log) or np.abs(log).min() <= NEAR_ZERO * np.abs(log).max() for log in logs]
    ratio = motors.position_ratio(links) if stops[1] else None
    is_speed = bool(ratio) and (
        motors.is_unit_ratio(ratio or 1.0)
        or (len(links) > 2 and bool(motors.rate_ratio(links[1], links[2])))
        or target == "simplefoc"
    )
    # A flow into a tank looks much the same, but an outflow would leave a P loop with an error.
    has_position = is_speed or bool(ratio and (len(logs[1]) or types.get(0) == "p"))
    has_position |= target == "simplefoc" and links[0].integrators > 0
    is_drive = has_position or (len(links) == 2 and motors.ends_in_current(links))
    if not is_drive:
        _check_order(links)

    usual = process_terms(len(links), target)
    if is_drive and target != "simplefoc":
        usual = ("p" if is_speed else "pi", *usual[1:])
    bounds = [
        _drive_bounds(limits.get(at), logs[at], is_speed=has_position and at == 1)
        if is_drive
        else _process_bounds(limits.get(at), logs[at], links[at], spec)
        for at in range(1, len(links))
    ]
    terms = tuple(types.get(at, each) for at, each in enumerate(usual))
    layout = CascadeLayout(terms, every, tuple(bounds), is_drive, has_position)
    _check_rest(layout, spec)
    return _for_simplefoc(layout) if target == "simplefoc" else layout


def _logged(spec: Spec, label: str) -> np.ndarray:
    """Return a signal's logged values, which are none for a plant that was written down."""
    records = spec.model.records if spec.model and not spec.model.from_sweep else []
    return np.array([y for each in records if each.output_label == label for y in each.output])


def _drive_bounds(given: tuple[float, float] | None, log: np.ndarray, is_speed: bool) -> Bounds:
    """Return the bounds of a speed or a current: by default, the log's peak in either direction.

    At rest a speed is 0, and a current is what holds any steady load.
    """
    rest = 0.0 if is_speed or not len(log) else float(np.median(log))
    if given or not len(log):
        return Bounds(*given or ())._replace(offset=rest)
    peak = float(f"{np.abs(log).max():.3g}")
    return Bounds(-peak, peak, logged=True, offset=rest)


def _process_bounds(
    given: tuple[float, float] | None, log: np.ndarray, link: LinearPlant, spec: Spec
) -> Bounds:
    """Return the bounds of a process's inner signal, which has none by default.

    It must go beyond its steady level to hasten a move, and a log of steps shows only such levels.
    """
    if not given:
        return Bounds()
    slope, offset = 0.0 if link.integrators else link.gain, 0.0
    if spec.model and len(log):
        inputs = [u for each in spec.model.records for u in each.input]
        offset = float(log.mean() - slope * np.mean(inputs))
    return Bounds(*given, offset=offset, slope=slope)


def _check_rest(layout: CascadeLayout, spec: Spec) -> None:
    asked = spec.requirements
    for name, bounds in zip(names_of(spec)[1:], layout.bounds, strict=True):
        for input in (asked.operating_input, spec.nominal.input):
            if bounds.room(input) < 0 or bounds.room(spec.nominal.input) == 0:
                raise InputError(
                    f"{name} rests at {bounds.rest(input):.4g}, and its bounds of {bounds.low:g} "
                    f"to {bounds.high:g} leave no room on both sides of that. Widen its "
                    f"{option('signal_limits')}."
                )


def _for_simplefoc(layout: CascadeLayout) -> CascadeLayout:
    """Return the layout with one velocity limit for both directions, if SimpleFOC can run it."""
    if (layout.terms, layout.every, layout.has_position) != (("p", "pi"), (1, 1), True):
        raise InputError(
            "SimpleFOC's cascade is an angle round a velocity, as a P round a PI at one period. "
            f"Give those two as {option('output')}, in that order and with no other types or "
            f"periods, or leave {option('target')} out."
        )
    most = layout.bounds[0].room(0.0)
    return layout._replace(bounds=(layout.bounds[0]._replace(low=-most, high=most),))


def _check_order(links: Sequence[LinearPlant]) -> None:
    for outer, inner in pairwise(links):
        at = outer.critical_frequency / 2
        if _lag(inner, at) > _lag(outer, at) + 0.1:
            raise InputError(
                "An inner measurement answers later than the one outside it. Name the outputs "
                "from the outermost, which is the slowest, to the innermost."
            )


def _lag(link: LinearPlant, frequency: float) -> float:
    """Return a link's phase lag in radians, less a quarter turn, at a frequency in rad/s."""
    answers = [
        link.direction * link.response(each) for each in np.geomspace(1e-3, 1, 60) * frequency
    ]
    return float(-np.unwrap(np.angle(1j * np.array(answers)))[-1])
