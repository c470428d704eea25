"""State feedback in the summary and the report."""

from firmware_bridge.laws.state_feedback import LARGEST
from tuner.controllers.state_feedback.structure import StateControl
from tuner.designs.base.lookup import baseline
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number


class StateWording(ControllerWording, of=StateControl):
    """Shows the gain on each state by its name. The observer's tables are left to the header."""

    structure: StateControl

    def is_tabled(self, name: str) -> bool:
        return name.startswith("k")

    def rows(self, design: Design) -> Rows:
        own, names = self.structure.matrices(baseline(design).values), state_names
        pairs = zip(names(self.structure, design), own.k, strict=True)
        gains = ", ".join(f"{name} {number(gain, digits=4)}" for name, gain in pairs)
        rate = own.setpoint_rate
        limit = f", at most {number(rate)} a second" if rate < LARGEST else ""
        return [
            (self.structure.title, gains),
            ("Setpoint", f"{self.described(design, ('ki', 'kr'))}{limit}"),
            ("Observer", f"of order {len(own.k)}, with its gains and its model in the header"),
        ]


def state_names(structure: StateControl, design: Design) -> list[str]:
    """Name each of the observer's states. The first are the sensors."""
    network, single = design.network, design.requirements.output.name
    sensors = [signal.name for signal in network.outputs] if network else [single]
    forms = ["{}", "rate of {}", "acceleration of {}"]
    names = [
        (forms[order] if order < len(forms) else f"derivative {order} of {{}}").format(sensors[at])
        for at, order in structure.states
    ]
    return [*names, "drive in transit"][: structure.law.order]
