"""One simulation: its scenario, and that scenario on one closed loop."""

from typing import NamedTuple

import numpy as np

from plants.dynamics import OperatingPoint
from tuner.designs.evaluation.kinds import Kind
from tuner.loop.meters import FullMeter
from tuner.loop.simulation import Loop, Stimulus


class Scenario(NamedTuple):
    """One simulation. `size` is its step or load. The metrics come from the `main` ones.

    It begins at its point, unless it is a move, which comes to that from its `start`. Of a
    plant with several signals, it moves the setpoint or the input of one `channel`. An error
    within the sensor's `resolution` counts as settled, whatever the tolerance. A profile has its
    true `first_reading`, which a linear plant does not know.
    """

    kind: Kind
    point: OperatingPoint
    stimulus: Stimulus
    size: float
    main: bool = True
    steps: int = 0
    start: OperatingPoint | None = None
    channel: int = 0
    resolution: float = 0.0
    first_reading: float = 0.0

    @property
    def origin(self) -> OperatingPoint:
        return self.start or self.point

    def on_every_channel(self) -> list["Scenario"]:
        """Return a copy of this scenario for each loop of the plant.

        A load also gets a unit step in each measured disturbance.
        """
        actuators, inputs = self.point.dynamics.channels
        unit = {"kind": Kind.DISTURBANCE, "stimulus": self.stimulus._replace(load=1.0), "size": 1.0}
        return [
            self._replace(channel=at, **unit if at >= actuators else {})  # type: ignore[arg-type]
            for at in range(inputs if self.kind is Kind.LOAD else actuators)
        ]


class Run(NamedTuple):
    """One scenario on one closed loop. Without a `meter`, only the IAE is accumulated.

    `period` is the sample period in seconds, and `tolerance` the error within which the scenario
    counts as settled. `sized` says that the response depends on its size, and `integrates` that the
    law has integral action.
    """

    scenario: Scenario
    loop: Loop
    meter: FullMeter | None
    period: float
    tolerance: float
    sized: bool
    integrates: bool

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Simulate rows of parameter values, and return the meter's totals for each."""
        return self.loop.totals(values, self.scenario.stimulus, self.scenario.steps, self.meter)
