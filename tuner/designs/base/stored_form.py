"""How a design holds a controller, and how the controller is rebuilt from it."""

from typing import Any

import numpy as np

from tuner.designs.base.role import Role
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.edits import remeasured
from tuner.designs.evaluation.spec import Spec
from tuner.results.design import Design, Parameters


class StoredForm(Role):
    """Converts between a law's parameter values and a `Design`. The default suits any law."""

    def fields(self, values: np.ndarray, period: float) -> dict[str, Any]:
        """Return the fields of a `Design` that hold these parameter values, by name."""
        controller = Parameters(
            dict(zip(self.structure.law.names, values.tolist(), strict=True)), period
        )
        return {
            "format": 2,
            "law": self.structure.law.recording,
            "controller": controller,
            "standard_form": None,
        }

    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        """Return the problem and the parameter values of `design.controller`.

        The spec is by default the one that is rebuilt from the design.
        """
        values = [getattr(design.controller, name) for name in self.structure.law.names]
        return Tuned(self.structure.problem(spec or Spec.of(design)), np.array(values))

    def running(self, design: Design, spec: Spec | None = None) -> Tuned:
        """Return the problem and values of the exported controller.

        That is the baseline, unless a second search has improved on it, as fuzzy rules do.
        """
        return self.baseline(design, spec)

    def reduced(self, design: Design) -> Design:
        """Return the design without what a second search added, such as fuzzy rules."""
        return design

    def reviewed(self, design: Design) -> Design:
        """Return the design, with new figures and a notice if its controller was edited."""
        return remeasured(design, *self.baseline(design))

    def own_gains(self, design: Design) -> tuple[float, ...]:
        """Return the design's gains in the firmware's own form and units."""
        return tuple(self.baseline(design).values.tolist())

    def equivalent_ms(self, design: Design) -> float:
        """Return the exported controller's worst peak sensitivity over all its linearisations.

        It is infinite if the loop is unstable for any of them.
        """
        problem, values = self.running(design, Spec.of(design).requiring(max_noise_gain=None))
        return float(problem.needed_ms(problem.feedback(values[None]), exact=True)[0])
