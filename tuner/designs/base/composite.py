"""The base of the built-in controller structures whose law is built to suit the plant."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.messages import option
from plants.network import MAX_SIGNALS
from tuner.designs.base.blocks import Block, Named, Stacked
from tuner.designs.base.search_plan import SearchPlan
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.base.structure import Structure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.loop.feedback import Feedback, feedback
from tuner.results.requirements import Shape


class Composite(Structure):
    """A controller structure that builds its law from a `shape`, such as a number of loops.

    The shape holds the user's options, and once it is `suited` what the plant has decided. `law` is
    linear. Where the real law is not, `whole` is that, and `law` is its linear twin at the nominal
    point. If it `varies` with the operating point, Ms comes from its linearisation at each.
    """

    varies, has_exact_ms = False, True

    def __init__(self, name: str, target: str, shape: Shape) -> None:
        self.name, self.target, self.shape = name, target, shape

    def shape_for(self, spec: Spec) -> Shape:
        """Return the shape's entries that the plant decides, or raise InputError."""
        return {}

    def build(self, whole: bool) -> ControlLaw:
        """Return the control law for this shape: the `whole` one, or else its linear twin."""
        raise NotImplementedError

    def strains(self, spec: Spec) -> list[Any]:
        """Return perturbed plants on which Ms is also limited.

        They hold the changes that this structure is most sensitive to.
        """
        return []

    @cached_property
    def law(self) -> ControlLaw:  # type: ignore[override]
        return self.build(whole=False)

    @cached_property
    def whole(self) -> ControlLaw:
        return self.build(whole=True)

    @property
    def is_linear(self) -> bool:
        return self.whole.recording == self.law.recording

    @property
    def integrates(self) -> bool:
        """Whether the law has integral action. A structure that may lack it overrides this."""
        return True

    def configured(self, options: dict[str, Any]) -> Self:
        """Return this structure with the options in its shape, which is stored as numbers."""
        as_numbers = {name: 1 if value is True else value for name, value in options.items()}
        return type(self)(self.name, self.target, self.shape | as_numbers)

    def suited(self, spec: Spec) -> Self:
        return type(self)(self.name, self.target, self.shape | self.shape_for(spec))

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if fixed_point or target not in self.targets:
            targets = " or ".join(option("target", each) for each in self.targets)
            raise InputError(
                f"{self.title} is exported in floating point, for "
                f"{targets}. For any other, tune a plain PID."
            )

    def problem(self, spec: Spec) -> Problem:
        problem = super().problem(spec := replace(spec, strained=self.strains(spec)))
        whole = self.whole.at(*problem.law.settings[:3])
        rests = np.array([(point.output, point.input, 0.0) for point in spec.models])
        slopes = partial(_slopes, whole, rests) if self.varies else None
        return replace(problem, whole=whole, equivalents=slopes)

    def signal_count(self, key: str) -> int:
        """Return a number of loops or signals from the shape, checked as the file may be edited."""
        if not 1 <= (count := int(self.shape[key])) <= MAX_SIGNALS:
            raise InputError(f"The shape's {key!r} must be from 1 to {MAX_SIGNALS}.")
        return count


class BlockSearch(SearchPlan, of=Composite):
    """The search of a composite, in blocks of coordinates that each set some of its parameters.

    With `alike`, all blocks draw their random starts from one seed, which suits similar loops.
    """

    structure: Composite
    alike = False

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        """Return the blocks: a `PidBlock` for each PID in the law, and `Knobs` for the rest."""
        raise NotImplementedError

    def derived(self, named: Named, problem: Problem) -> Named:
        """Return those of the law's parameters that are computed from the blocks' values."""
        return {}

    def coordinates(self, problem: Problem, for_steps: bool) -> Stacked:
        def complete(named: Named) -> list[Any]:
            named |= self.derived(named, problem)
            return [named[name] for name in self.structure.law.names]

        return Stacked(self.blocks(problem, for_steps), complete, self.alike)


class CompositeForm(StoredForm, of=Composite):
    """Stores a composite in format 3, from whose shape its law is built again."""

    structure: Composite

    def fields(self, values: np.ndarray, period: float) -> dict[str, Any]:
        whole = self.structure.whole.recording
        return super().fields(values, period) | {"format": 3, "law": whole}


def _slopes(whole: ControlLaw, rests: np.ndarray, values: np.ndarray) -> Feedback:
    return list(feedback(whole, values, rests)[:, None])
