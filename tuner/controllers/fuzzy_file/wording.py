"""How the user's fuzzy system is described."""

from collections.abc import Sequence

from tuner.controllers.fuzzy_file.structure import FileStructure
from tuner.designs.base.lookup import own_gains
from tuner.report.controller_wording import OwnWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number


class FileWording(OwnWording, of=FileStructure):
    structure: FileStructure

    def rows(self, design: Design) -> Rows:
        """Return a row for each variable that is in the loop, with its role and its tuned range."""
        law = self.structure.law
        warped, variables = law.warped(own_gains(design)), (*law.system.inputs, *law.system.outputs)
        return [
            (variable.name, f"{'minus ' * (role.sign < 0)}{role.name}, from {low} to {high}")
            for at, (variable, role) in enumerate(
                zip(variables, law.input_roles + law.output_roles, strict=True)
            )
            for low, high in [[number(end, digits=4) for end in warped.range_of(at)]]
            if role.name != "unused"
        ]

    def is_tabled(self, name: str) -> bool:
        return name.endswith("_scale")

    def handing_over(self, files: Sequence[str]) -> str:
        return f"{super().handing_over(files[:1])} Or add {files[1]}, which is the whole loop in C."
