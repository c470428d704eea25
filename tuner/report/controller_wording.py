"""How a controller structure is described in the summary and the report."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tuner.designs.base.own_file import OwnStructure
from tuner.designs.base.role import Role
from tuner.designs.evaluation.problem import Problem
from tuner.results.design import Design
from tuner.results.metrics import number

Rows = list[tuple[str, str]]
"""Rows of a table, each a label and a text."""


class ControllerWording(Role):
    """Describes a structure's controller. The default lists its law's parameters."""

    file = "wording"

    def rows(self, design: Design) -> Rows:
        """Return the rows, each a label and a text, that show the controller in the summary."""
        return [(self.structure.title, self.described(design, self.structure.law.names))]

    def is_tabled(self, name: str) -> bool:
        """Return whether a parameter has a row in the tables that compare gains."""
        return True

    def described(self, design: Design, names: Collection[str]) -> str:
        """Return the values of the named parameters as text, such as "kp 2, tf 0.1 s"."""
        units = {(False, 1): " s", (False, -1): " Hz"}
        return ", ".join(
            f"{p.name} {number(getattr(design.controller, p.name), unit, digits=4)}"
            for p in self.structure.law.parameters
            if p.name in names
            for unit in [units.get((p.gain, p.seconds), "")]
        )

    def claim(self, design: Design) -> str:
        """Return a phrase on what the model shows of the design's stability, with its Ms."""
        if self.structure.has_exact_ms:
            return f"Stable, with Ms {design.metrics.ms:.2f}, on the model"
        return f"Settles on the model, with an equivalent Ms of {design.metrics.ms:.2f}"

    def handing_over(self, files: Sequence[str]) -> str:
        """Return what to do with the exported files, the main one first."""
        return f"Add {files[0]} to your firmware. Its opening comment says how."

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        """Return classic tunings to compare with, by name. None marks one that does not apply."""
        return {}

    def page_variables(self, design: Design) -> dict[str, Any]:
        """Return the variables to add or replace in the template design.html."""
        return {}


class OwnWording(ControllerWording, of=OwnStructure):
    def handing_over(self, files: Sequence[str]) -> str:
        return (
            f"Use the new {' and '.join(files)} in place of yours. Only the tuned numbers differ."
        )
