"""How a controller structure becomes source code."""

from pathlib import PurePosixPath
from typing import Any

import numpy as np

from firmware_bridge.export.fixed_point import Converters, Scaled
from firmware_bridge.export.generated import generated_header
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.messages import option
from tuner.designs.base.composite import Composite
from tuner.designs.base.own_file import OwnStructure
from tuner.designs.base.role import Role
from tuner.designs.base.stored_form import StoredForm
from tuner.errors import InputError
from tuner.results.design import Design
from tuner.results.plant import StoredNetwork


class Exporter(Role):
    """Writes a structure's controller as firmware. The default is C generated from its law."""

    file = "exporter"

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        """Return the exported source code by file name, the main file first."""
        return {"controller.h": generated_header(handover)}

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        """Return the design's controller fields, converted to another target and period."""
        raise NotImplementedError

    def fixed(self, handover: Handover, converters: Converters) -> Scaled:
        """Return the controller scaled to fixed-point integers, if its structure allows that."""
        raise NotImplementedError


class CompositeExporter(Exporter, of=Composite):
    """Exports a composite's whole law, and not the linear twin on which Ms is checked."""

    structure: Composite

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        whole = self.structure.whole.at(*handover.law.settings[:3])
        notes = list(handover.notes)
        if whole.measurements > 1:
            assert design.network
            notes.insert(0, _order_of_signals(whole, design.network))
        return {"controller.h": generated_header(handover._replace(law=whole, notes=notes))}

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        there = type(self.structure)(self.structure.name, target, self.structure.shape)
        own = design.controller.parameters
        if lacking := [name for name in there.law.names if name not in own]:
            raise InputError(
                f"The design has no {lacking[0]}. Tune with {option('target', target)}."
            )
        return StoredForm.of(there).fields(
            np.array([own[name] for name in there.law.names]), period
        )


class OwnExporter(Exporter, of=OwnStructure):
    """Exports the user's own files under their own names, with only the tuned numbers changed."""

    structure: OwnStructure

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        tuned = self.structure.rewritten(handover.values)
        return {PurePosixPath(file.name).name: file.verbatim for file in tuned}


def _order_of_signals(law: ControlLaw, network: StoredNetwork) -> str:
    """Describe which signal each entry of `controller_update`'s arrays holds.

    Among the measurements, disturbances follow the outputs.
    """
    arrays = {
        "setpoints": network.outputs[: law.setpoints],
        "measured": network.outputs + network.inputs[law.outputs :],
        "outputs": network.inputs[: law.outputs],
    }
    return " ".join(
        ", ".join(f"{array}[{at}] is {signal.name}" for at, signal in enumerate(signals)) + "."
        for array, signals in arrays.items()
    )
