"""A linear plant behind an actuator that is not ideal (a Hammerstein model, with memory)."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from plants.record import Record
from plants.response import responses
from tuner.models.families.effects.actuator import IN_ORDER, Effect, Load
from tuner.models.families.linear.family import LinearFamily
from tuner.models.families.linear.terms import Term
from tuner.models.family import Fit


@dataclass(frozen=True)
class ActuatedFamily(LinearFamily):
    """The linear family behind actuator effects, which come first among its terms.

    The effects' values follow the plant's. It keeps every structure, cause, start and predictor of
    the linear family. Its plant is the small-signal one: beyond any dead band, and within every
    limit.
    """

    @cached_property
    def effects(self) -> list[Effect]:
        return [term for term in self.terms if isinstance(term, Effect)]

    @property
    def names(self) -> list[str]:
        return [*self.structure.names, *(effect.name for effect in self.effects), "offset"]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        low, high = super().bounds(size)
        for place, effect in enumerate(self.effects, self.shared):
            low[place], high[place] = effect.axis.low, effect.axis.high
        return low, high

    def columns(
        self, dynamics: np.ndarray, record: Record, index: int, times: np.ndarray, spare: int = 0
    ) -> np.ndarray:
        columns = super().columns(dynamics, record, index, times, spare)
        powers, plants = self.structure.zeros + 1, dynamics[:, self.dynamics_places[0]]
        poles = self.structure.poles(plants[:, :-1])
        for at, candidate in enumerate(dynamics):
            drive = self._passed(candidate, Load(poles[at], plants[at, -1]), record)
            changes = record.time, drive[1:] - drive[0]
            columns[at, :powers] = responses(
                poles[at, None], plants[at, -1:], powers, *changes, times
            )
        return columns

    def behind(self, fit: Fit, record: Record) -> Record:
        """The record with the drive that reaches the plant."""
        load = Load(fit.plant.poles.astype(complex), fit.plant.delay)
        drive = self._passed(self.dynamics(fit.values), load, record)
        return replace(record, input=drive[1:], input_before=float(drive[0]))

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        count = len(self.effects)
        inner = _recast(self, LinearFamily, self.terms[count:])
        values = np.delete(fit.values, np.s_[self.shared : self.shared + count])
        driven = Fit(inner, [self.behind(fit, each) for each in fit.records], values)
        return inner.predict(driven, self.behind(fit, record), rows)

    def parts(self, values: np.ndarray) -> Iterator[tuple[Term, np.ndarray, np.ndarray]]:
        """Yield each term with its coefficients and dynamics. An effect's one coefficient is 0."""
        for term, coefficients, own in super().parts(values):
            yield term, coefficients if term.width else np.zeros(1), own

    def _passed(self, dynamics: np.ndarray, load: Load, record: Record) -> np.ndarray:
        """The drive that reaches the plant: at rest, and then in each row."""
        drive = np.concatenate(([record.resting_input], record.input))
        values = dynamics[self.dynamics_places[0].stop :]
        for effect, value in zip(self.effects, values, strict=False):
            drive = effect.passed(drive, value, record, load)
        return drive

    @property
    def _searched(self) -> np.ndarray:
        searched, count = super()._searched, len(self.effects)
        first = self.size - self.dynamics_places[-1].stop + self.dynamics_places[0].stop
        searched[first : first + count] = False
        searched[self.shared : self.shared + count] = True
        return searched


def actuated(family: LinearFamily, effects: list[Effect]) -> LinearFamily:
    """The same family behind just these effects."""
    ordered = sorted(effects, key=lambda effect: IN_ORDER.index(type(effect)))
    others = (term for term in family.terms if not isinstance(term, Effect))
    return _recast(family, ActuatedFamily, (*ordered, *others))


def effects_of(fit: Fit) -> dict[Effect, float]:
    """Each effect of a fit of any family, with its size."""
    effects = fit.family.effects if isinstance(fit.family, ActuatedFamily) else []
    return {effect: fit.parameters[effect.name] for effect in effects}


def _recast(
    family: LinearFamily, kind: type[LinearFamily], terms: tuple[Term, ...]
) -> LinearFamily:
    same = kind(**{field.name: getattr(family, field.name) for field in fields(family)})
    return replace(same, terms=terms)
