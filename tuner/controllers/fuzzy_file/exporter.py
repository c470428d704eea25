"""The export of the user's fuzzy system: their own file with the tuned numbers, and C."""

from firmware_bridge.export.generated import generated_header
from firmware_bridge.export.target import Handover
from tuner.controllers.fuzzy_file.structure import FileStructure
from tuner.exports.exporter import OwnExporter
from tuner.results.design import Design


class FileExporter(OwnExporter, of=FileStructure):
    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        return super().files(design, handover) | {"controller.h": generated_header(handover)}
