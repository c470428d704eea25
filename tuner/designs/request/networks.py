"""Plants with several signals: from a fitted model, from python-control, or from text."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from plants.expression import parse_plant
from plants.interop import links_of
from plants.linear import LinearPlant
from plants.network import Links, Network, Signal
from tuner.errors import InputError
from tuner.results.model import Link, Model


def cells(text: str) -> list[list[str]]:
    """Split a transfer matrix's text into rows, one for each output, at ";", and links at ","."""
    return [row.split(",") for row in text.split(";")]


def from_text(name: str, text: str, values: Mapping[str, float]) -> Network:
    links = [
        [None if c.strip() == "0" else parse_plant(c, values) for c in row] for row in cells(text)
    ]
    return Network.of(name, links)


def from_system(system: Any, delay: Any) -> Network:
    shape = system.noutputs, system.ninputs
    if np.shape(delay) not in ((), shape):
        raise InputError(
            f"Give one delay, or {shape[0]} rows of {shape[1]}: a row for each output."
        )
    return Network.of(
        "python-control system", links_of(system, np.broadcast_to(delay, shape).tolist())
    )


def from_model(model: Model) -> Network:
    """Return a fitted model's transfer matrix, with plausible rivals built from its links' own.

    A rival errs the same way in all its links, or one way in those on the diagonal and the other
    way in the rest: that is the worst for a controller that inverts the gains.
    """

    def links(choose: Callable[[bool, list[LinearPlant], float], LinearPlant]) -> Links:
        def chosen(link: Link, own: bool) -> LinearPlant | None:
            plants = [each.linear() for each in (link.plant, *link.rivals) if each]
            return choose(own, plants, plants[0].critical_frequency / 3) if plants else None

        return tuple(
            tuple(chosen(link, i == j) for j, link in enumerate(row))
            for i, row in enumerate(model.links)
        )

    def by(own_way: complex, other_way: complex) -> Links:
        def furthest(own: bool, plants: list[LinearPlant], frequency: float) -> LinearPlant:
            gaps = [plant.deviation(plants[0], np.array(frequency)) for plant in plants]
            return plants[int(np.argmax(((own_way if own else other_way) * np.array(gaps)).real))]

        return links(furthest)

    rivals = [by(*ways) for ways in ((1, 1), (1j, 1j), (1, -1), (-1, 1))]
    # A resonance that may hide in the log does not show at the frequency that picks those.
    if any(_adds_a_mode(link) for row in model.links for link in row):
        rivals.append(links(lambda own, plants, frequency: max(plants, key=_ringing_poles)))
    return Network.of(
        model.plant.name,
        by(0, 0),
        outputs=tuple(Signal(row[0].output, row[0].noise) for row in model.links),
        inputs=tuple(Signal(link.input, link.span) for link in model.links[0]),
        actuators=sum(not link.disturbance for link in model.links[0]),
        rivals=tuple(_falling_together(rival, by(0, 0)) for rival in rivals),
    )


def _falling_together(rival: Links, nominal: Links) -> Links:
    """Give a rival's links one unstable pole, where the nominal ones share theirs.

    It is the one that differs most. Two such poles, close together, could not be held.
    """
    rates = [link.growth for row in nominal for link in row if link and link.growth]
    if len(rates) < 2 or not np.allclose(rates, rates[0]):
        return rival
    own = [link.growth for row in rival for link in row if link and link.growth]
    growth = max(own, key=lambda rate: abs(rate - rates[0]), default=rates[0])

    def moved(link: LinearPlant | None) -> LinearPlant | None:
        if not (link and link.growth):
            return link
        poles = np.where(link.poles == link.growth, growth, link.poles)
        return LinearPlant.from_polynomials(link.polynomials[0], np.poly(poles).real, link.delay)

    return tuple(tuple(map(moved, row)) for row in rival)


def _ringing_poles(plant: LinearPlant) -> int:
    return int(np.sum(np.abs(plant.poles.imag) > np.abs(plant.poles.real)))


def _adds_a_mode(link: Link) -> bool:
    counts = [_ringing_poles(each.linear()) for each in (link.plant, *link.rivals) if each]
    return bool(counts) and max(counts) > counts[0]
