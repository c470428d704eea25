"""State feedback as a C header."""

import numpy as np

from firmware_bridge.export.state_feedback import state_feedback_header
from firmware_bridge.export.target import Handover
from tuner.controllers.state_feedback.structure import StateControl
from tuner.controllers.state_feedback.wording import state_names
from tuner.exports.exporter import CompositeExporter
from tuner.results.design import Design


class StateExporter(CompositeExporter, of=StateControl):
    """Exports the gains and the observer's model as tables, for a step that is written by hand."""

    structure: StateControl

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        names = state_names(self.structure, design)
        balance = np.resize(self.structure.shape["balance"], self.structure.law.measurements)
        return {"controller.h": state_feedback_header(handover, names, balance.tolist())}
