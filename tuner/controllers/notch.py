"""A PID, then notches and a low-pass, for a plant whose resonances limit the gain."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from firmware_bridge import targets
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Frequency, Number
from firmware_bridge.laws.terms import Terms
from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from plants.linear import LinearPlant
from tuner.controllers.pid.block import PidBlock
from tuner.designs.base.blocks import Block, Knob, Knobs
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec, changed
from tuner.errors import InputError
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.results.requirements import Shape

MAX_NOTCHES, SHIFT, SHARP = 3, 0.1, 0.3
"""The most notches, the shift of a resonance, and the damping below which there is one.

Resonances are moved by the share `SHIFT` to check robustness.
"""

OWN_REACH, GIVEN_REACH = 2.0, 1.3
"""By what factor the search may move a notch. Above the resonance, a wide one may serve better."""

_HIGHEST = 0.45
"""The highest notch frequency in Hz, times the period."""


class Options(OptionGroup):
    notch = declare(
        values.list_of(values.number("HZ", above=0), or_automatic=True),
        "Add a notch filter to the PID at each of these frequencies, or with auto at each of the "
        "model's resonances.",
        unit="Hz",
        label="Notch out resonances",
        example='"auto"',
    )


class NotchedPid(ControlLaw):
    """A PID followed by notch filters and, if there are any, a first-order low-pass.

    Each notch is a state-variable filter, which stays accurate in a float at any frequency. Its
    depth is its gain at the centre, and its width the damping of its poles.
    """

    def __init__(self, pid: Terms, notches: int) -> None:
        self._pid, self._ends = pid, [f"_{at}" if at > 1 else "" for at in range(1, notches + 1)]
        self.parameters = pid.parameters
        for end in self._ends:
            shape = Number(f"notch_depth{end}", 0, 1), Number(f"notch_width{end}", 0.02, 3)
            self.parameters += Frequency(f"notch{end}"), *shape
        if notches:
            self.parameters += (Frequency("low_pass"),)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        filters = [0.0, output] * len(self._ends)
        if self._ends:
            filters.append(output)
        return *self._pid.start(p, self.period, measured, output), *filters

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        own, filters, after = (
            state[: self._pid.states],
            iter(state[self._pid.states :]),
            list[Any](),
        )
        limits = self.low, self.high
        signal, own = self._pid.step(p, self.period, limits, own, setpoint, measured)
        for end in self._ends:
            hertz, depth, width = (getattr(p, f"notch{n}{end}") for n in ("", "_depth", "_width"))
            g, band, low = np.tan(math.pi * self.period * hertz), next(filters), next(filters)
            high = (signal - low - (2 * width + g) * band) * (1 / (1 + g * (2 * width + g)))
            passed = band + g * high
            after += band + 2 * g * high, low + 2 * g * passed
            signal = signal - 2 * width * (1 - depth) * passed
        for smooth in filters:
            signal = smooth + (1 - np.exp(-2 * math.pi * self.period * p.low_pass)) * (
                signal - smooth
            )
            after.append(signal)
        return signal, (*own, *after)


class Notched(Composite):
    """The structure of a PID with notch filters.

    `shape["notch"]` holds the frequencies that the user gave, and "centres" those in use, in Hz.
    """

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.name.upper()} with a notch"

    @property
    def integrates(self) -> bool:
        return "i" in self.name

    def configured(self, options: dict[str, Any]) -> Self:
        if given := options.get("notch"):
            options = options | {"notch": [] if given == [values.AUTOMATIC] else sorted(given)}
        return super().configured(options)

    def shape_for(self, spec: Spec) -> Shape:
        if "notch" not in self.shape:
            return {}
        highest = _HIGHEST / spec.period
        found = [hertz for hertz in resonances(spec.nominal.linear) if hertz < highest]
        if not (centres := self.shape["notch"] or found[:MAX_NOTCHES]):
            raise InputError(
                f"The model has no resonance below {highest:.3g} Hz. Give its frequency as "
                f"{option('notch', 'HZ')}, log a chirp that shows it, or leave {option('notch')} "
                "out."
            )
        if len(centres) > MAX_NOTCHES or max(centres) >= highest:
            raise InputError(
                f"Give up to {MAX_NOTCHES} notches, below {highest:.3g} Hz, or shorten "
                f"{option('period')}."
            )
        return {"centres": centres}

    def build(self, whole: bool) -> ControlLaw:
        pid = Terms(self.name, pid=targets.load(self.target).law)
        return NotchedPid(pid, len(self.shape.get("centres", ())))

    def strains(self, spec: Spec) -> list[OperatingPoint]:
        """Return the plant with its resonances shifted down and up by `SHIFT`.

        A softer or stiffer spring moves poles and zeros, and another load the poles alone.
        """
        plant = spec.nominal.linear
        if "centres" not in self.shape or not resonances(plant):
            return []
        return [
            changed(spec.nominal, f"resonance at {share:.0%}", _shifted(plant, share, zeros))
            for share in (1 - SHIFT, 1 + SHIFT)
            for zeros in {1.0, share if _is_sharp(plant.zeros).any() else 1.0}
        ]


class NotchSearch(BlockSearch, of=Notched):
    """Searches the PID's gains, each notch's frequency, depth and width, and the low-pass."""

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        knobs, period, centres = [], problem.spec.period, self.structure.shape.get("centres", ())
        reach = GIVEN_REACH if self.structure.shape.get("notch") else OWN_REACH
        for at, hertz in enumerate(centres, 1):
            end = f"_{at}" if at > 1 else ""
            highest = min(reach * hertz, _HIGHEST / period)
            knobs += [
                Knob(f"notch{end}", hertz, 0.15, hertz / reach, highest, True, 0.5),
                Knob(f"notch_depth{end}", 0.1, 0.1, 0.0, 1.0, False, 1.0),
                Knob(f"notch_width{end}", 0.6, 1.0, 0.02, 3.0, True, 0.7),
            ]
        if centres:  # At the top of its range it passes everything.
            middle = math.sqrt(max(centres) / period)
            knobs.append(Knob("low_pass", middle, 1.0, min(centres) / 10, 2 / period, True, 1.5))
        return [PidBlock(self.structure.name, problem, for_steps), Knobs(*knobs)]


def resonances(plant: LinearPlant) -> list[float]:
    """Return the frequencies of the plant's lightly damped poles, in Hz, from the lowest."""
    poles = plant.poles[_is_sharp(plant.poles) & (plant.poles.imag > 0)]
    return sorted((np.abs(poles) / (2 * math.pi)).tolist())


def _is_sharp(roots: np.ndarray) -> np.ndarray:
    return np.abs(roots.real) < SHARP * np.abs(roots)


def _shifted(plant: LinearPlant, poles: float, zeros: float) -> LinearPlant:
    """Return the plant with its lightly damped poles and zeros moved by these factors.

    Its steady gain stays the same.
    """
    top, bottom = (
        np.atleast_1d(np.poly(moved if plant.period is None else np.exp(moved * plant.period))).real
        for roots, share in ((plant.zeros, zeros), (plant.poles, poles))
        for moved in [np.where(_is_sharp(roots), share * roots, roots)]
    )
    shape = LinearPlant.from_polynomials(top, bottom, plant.delay, plant.period)
    scale = plant.gain / shape.gain
    return replace(shape, c=scale * shape.c, d=scale * shape.d)


STRUCTURE = Notched
