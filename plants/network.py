"""A linear plant with several signals: a matrix of transfer functions, each with its dead time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plants.drift import NO_DRIFT, Drift
from plants.dynamics import Dynamics, OperatingPoint
from plants.equations.integration import Floats
from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.realisation import on_one_state
from plants.sampling import sample
from plants.stepping import LinearStepper, linear_stepper

MAX_SIGNALS = 4
"""The most signals of each kind: outputs, actuators and disturbances."""

Links = tuple[tuple[LinearPlant | None, ...], ...]
"""A matrix of transfer functions, by output and by input. None stands for no effect."""

_SENSOR = LinearPlant.from_polynomials([1.0], [1.0])


class Signal(NamedTuple):
    """A named signal.

    An output's `size` is its noise, and an input's its range. 0 means unknown.
    """

    name: str
    size: float = 0.0


@dataclass(frozen=True, eq=False)
class Network(Dynamics):
    """A linear plant with several inputs or outputs, as a matrix of `links`.

    The first inputs are the `actuators`. The rest are measured disturbances, which the controller
    reads after the outputs. `plant` is the first output's first link.
    """

    links: Links
    outputs: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    actuators: int
    rivals: tuple[Links, ...] = ()

    @classmethod
    def of(cls, name: str, links: Sequence[Sequence[Any]], **known: Any) -> "Network":
        if len({len(row) for row in links}) != 1:
            raise PlantError("The plant's rows differ in length. Give a link from every input.")
        outputs, inputs = (
            tuple(Signal(f"{letter}{at + 1}") for at in range(count))
            for letter, count in (("y", len(links)), ("u", len(links[0])))
        )
        fields: Any = {"outputs": outputs, "inputs": inputs, "actuators": len(inputs)} | known
        for row, output in zip(links, fields["outputs"], strict=True):
            if not any(row[: fields["actuators"]]):
                raise PlantError(f"No actuator moves {output.name}. Leave that output out.")
        return cls(name, next(filter(None, links[0])), {}, tuple(map(tuple, links)), **fields)

    def only(self, outputs: int, actuators: int, disturbances: Sequence[int] = ()) -> "Network":
        """The plant with only its first outputs and actuators, and the disturbances listed."""
        columns = [*range(actuators), *disturbances]
        nominal, *rivals = (
            tuple(tuple(row[at] for at in columns) for row in links[:outputs])
            for links in (self.links, *self.rivals)
        )
        if _shares_instability(nominal):
            raise PlantError(
                "This controller structure cannot handle an unstable pole that is shared by "
                "several of the plant's paths from input to output. With one drive, use the "
                "controller state-feedback. Else stabilise the plant with one loop first, then "
                "log it with that loop closed."
            )
        signals = {"outputs": self.outputs[:outputs], "actuators": actuators}
        inputs = tuple(self.inputs[at] for at in columns)
        return self.of(self.name, nominal, **signals, inputs=inputs, rivals=tuple(rivals))

    @property
    def plausible(self) -> list["Network"]:
        return [
            replace(self, name=f"rival {at}", plant=next(filter(None, links[0])), links=links)
            for at, links in enumerate(self.rivals, 1)
        ]

    def drifted(self, drift: Drift) -> "Network":
        """Return the plant with the same drift in every link."""
        links = tuple(tuple(link and drift.of(link) for link in row) for row in self.links)
        return replace(self, plant=drift.of(self.plant), links=links)

    @property
    def channels(self) -> tuple[int, int]:
        return self.actuators, len(self.inputs)

    @cached_property
    def gains(self) -> np.ndarray:
        """The steady-state gain matrix from the actuators to the outputs.

        An integrating link's gain is taken over the time that a loop needs to respond.
        """
        return np.array(
            [[link.reach if link else 0.0 for link in row[: self.actuators]] for row in self.links]
        )

    def input_after(self, point: OperatingPoint, step: float) -> float:
        """The steady input after a setpoint step.

        With several actuators, it is that of the one that moves furthest after a step in any
        output.
        """
        if self.actuators == 1:
            return super().input_after(point, step)
        needed = step * np.linalg.pinv(self.gains) * [not link.integrators for link in self._firsts]
        return point.input + float(needed.flat[np.abs(needed).argmax()])

    @property
    def _firsts(self) -> list[LinearPlant]:
        return [next(filter(None, row)) for row in self.links]

    def stepper(
        self, point: OperatingPoint, period: float, latency: float, drift: Drift = NO_DRIFT
    ) -> tuple["NetworkStepper | OneStateStepper", int]:
        if drift != NO_DRIFT:
            return self.drifted(drift).stepper(point, period, latency)
        if len(self.inputs) == 1 and _shares_instability(self.links):
            column = [link.later(latency) for link in self._firsts]
            return OneStateStepper.of(column, period, self.noises)
        # A disturbance shows in its reading one step after it is set, so it acts from then on too.
        count, extra = self.actuators, len(self.inputs) - self.actuators
        lags = [latency] * count + [period] * extra
        rows = [
            [link and sample(link.later(lag), period) for link, lag in zip(row, lags, strict=True)]
            for row in self.links
        ]
        rows += [
            [sample(_SENSOR, period) if at == own else None for at in range(len(lags))]
            for own in range(count, len(lags))
        ]
        links = tuple(
            tuple((linear_stepper(link), float(link.delay)) if link else () for link in row)
            for row in rows
        )
        size = sum(1 + len(link[0].rest) for row in links for link in row if link) + len(links)
        return NetworkStepper(links, (*self.noises, *[0.0] * extra), (0.0,) * size), 0

    @property
    def noises(self) -> Floats:
        """Each output's noise, as a share of the first output's."""
        first = self.outputs[0].size
        return tuple(each.size / first if first else 1.0 for each in self.outputs)


def _shares_instability(links: Links) -> bool:
    return sum(bool(link and link.growth) for row in links for link in row) > 1


class OneStateStepper(NamedTuple):
    """A stepper for one drive whose links share their state, with the outputs last to first.

    With a state for each link, copies of an unstable pole would drift apart by rounding, beyond any
    controller's reach. `lateness` holds each output's further dead time, in periods.
    """

    rows: tuple[Floats, ...]
    lateness: Floats
    noises: Floats
    rest: Floats
    parts: int = 1

    @classmethod
    def of(
        cls, links: list[LinearPlant], period: float, noises: Floats
    ) -> tuple["OneStateStepper", int]:
        """Return the stepper, and the dead time in periods that all the links have."""
        sampled = [sample(link, period) for link in on_one_state(links)]
        rows = np.vstack([sampled[0].matrix[:-1], *(each.matrix[-1] for each in sampled[::-1])])
        least = min(each.delay for each in sampled)
        lateness = tuple(float(each.delay - least) for each in sampled)
        return cls(tuple(map(tuple, rows.tolist())), lateness, noises, (0.0,) * len(rows)), least

    @property
    def delay_lines(self) -> list[tuple[int, int]]:
        last = len(self.rest) - 1
        return [(last - at, int(periods)) for at, periods in enumerate(self.lateness) if periods]

    def advance(self, state: Floats, drive: Any) -> Floats:
        return LinearStepper(self.rows, ()).advance(state[: -len(self.noises)], drive)

    def resume(self, state: Floats, part: Any) -> Floats:
        return state

    def read(self, state: Floats, noise: Any) -> Floats:
        return _readings(state, self.noises, noise)


class NetworkStepper(NamedTuple):
    """A stepper for a `Network`. Each link is a stepper and its dead time in periods, or empty.

    The state holds each link's input in transit and its own state, then the outputs, last to first.
    """

    links: tuple[tuple[Any, ...], ...]
    noises: Floats
    rest: Floats
    parts: int = 1

    @property
    def delay_lines(self) -> list[tuple[int, int]]:
        links = [link for row in self.links for link in row if link]
        places = np.cumsum([0, *(1 + len(stepper.rest) for stepper, _ in links)]).tolist()
        return [
            (at, int(link[1]) - 1) for at, link in zip(places, links, strict=False) if link[1] > 1
        ]

    def advance(self, state: Floats, drive: Any) -> Floats:
        drives, moved, outputs = drive if isinstance(drive, tuple) else (drive,), list[Any](), []
        for row in self.links:
            shares = []
            for (stepper, delay), now in ((a, b) for a, b in zip(row, drives, strict=True) if a):
                earlier, *own = state[len(moved) : len(moved) + 1 + len(stepper.rest)]
                moved += now, *stepper.advance(tuple(own), np.where(delay > 0, earlier, now))
                shares.append(moved[-1])
            outputs.append(sum(shares[1:], shares[0]))
        return *moved, *outputs[::-1]

    def resume(self, state: Floats, part: Any) -> Floats:
        return state

    def read(self, state: Floats, noise: Any) -> Floats:
        return _readings(state, self.noises, noise)


def _readings(state: Floats, shares: Floats, noise: Any) -> Floats:
    return tuple(y + share * noise for y, share in zip(state[::-1], shares, strict=False))
