"""How the user's code is described."""

from tuner.controllers.c_code.structure import CodeStructure
from tuner.report.controller_wording import OwnWording, Rows
from tuner.results.design import Design


class CodeWording(OwnWording, of=CodeStructure):
    structure: CodeStructure

    def rows(self, design: Design) -> Rows:
        """Return a row for each tunable, with its value as the source now has it, and its line."""
        pairs = zip(self.structure.tunables, self.structure.law.names, strict=True)
        tuned = [(each, getattr(design.controller, name)) for each, name in pairs]
        return [(each.name, f"{each.literal(value)}, in {each.place}") for each, value in tuned]

    def claim(self, design: Design) -> str:
        ms = design.metrics.ms
        return f"Settles on the model, with an Ms of {ms:.2f} by sine tests of your code"
