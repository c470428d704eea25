"""The export of a PID, in each firmware's own form."""

from typing import Any

import numpy as np

from firmware_bridge import targets
from firmware_bridge.export.fixed_point import Converters, Scaled, scale
from firmware_bridge.export.target import Handover
from tuner.controllers.pid.structure import PidStructure
from tuner.designs.base.stored_form import StoredForm
from tuner.exports.exporter import Exporter
from tuner.results.design import Design


class PidExporter(Exporter, of=PidStructure):
    """Exports a PID as its target writes it, or as the native PID in fixed point."""

    structure: PidStructure

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        return {self.structure.firmware.file_name: self.structure.firmware.export(handover)}

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        """Return the stored fields for another target: the same gains, with its own filter."""
        gains = targets.load(target).as_run(design.controller.gains, period)
        return StoredForm.of(self.structure).fields(np.array(gains), period)

    def fixed(self, handover: Handover, converters: Converters) -> Scaled:
        return scale(handover, converters)
