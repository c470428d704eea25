"""The export of fuzzy rules."""

from firmware_bridge.export.target import Handover
from firmware_bridge.fuzzy.fll import fll
from firmware_bridge.fuzzy.header import fuzzy_header
from tuner.controllers.fuzzy.structure import FuzzyStructure
from tuner.controllers.pid.exporter import PidExporter
from tuner.results.design import Design


class FuzzyExporter(PidExporter, of=FuzzyStructure):
    """Exports the rules as C and in the FuzzyLite language, or the PID if there are none."""

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        if not design.fuzzy:
            return super().files(design, handover)
        rules = design.fuzzy.rules
        return {
            "controller.h": fuzzy_header(rules, handover),
            "controller.fll": fll(rules, handover),
        }
