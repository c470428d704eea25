"""The options of `tune` and `check`: the plant, the controller, the scenarios and the limits."""

from dataclasses import replace
from typing import Any

from tuner.options import values
from tuner.options.controllers import CONTROLLERS, OWN_FILES, OwnFileOptions, OwnOptions
from tuner.options.fitting import MachineOptions
from tuner.options.loop import DesignOption, ForceOption, LoopOptions, SearchOptions
from tuner.options.names import COSTS, GOALS, OBJECTIVES
from tuner.options.option import OptionGroup, declare


class PlantOptions(ForceOption):
    table = "plant"

    delay: Any = declare(
        values.python_object("float or nested list"),
        "The dead time of a python-control system; by output and input if it has several.",
        default=0.0,
        unit="seconds",
    )
    parameters: Any = declare(
        values.python_object("dict", stored=dict[str, float | tuple[float, float]]),
        "Values for the plant's parameters, or for its dead_band, rate_limit, backlash or "
        "quantisation. For a parameter that is given as a low and a high end, the worst case is "
        "tuned.",
        example="{ gain = [0.25, 0.35], quantisation = 0.25 }",
    )
    equations: Any = declare(
        replace(values.text("FILE"), described="path or python-control nlsys", takes_file=True),
        "The equations that a stored model was fitted with, if they are your own.",
        example='"tanks"',
    )


class ControllerChoice(OptionGroup):
    table = "controller"

    controller: Any = declare(
        values.choice(CONTROLLERS, or_own="a ControlLaw", endings=(".py", *OWN_FILES)),
        "The controller to tune. By default it is a PID, with only the terms that a position loop "
        "needs, or MPC where the firmware runs that.",
        key="type",
        label="Controller",
        example='"pid"',
    )
    compensation: bool = declare(
        values.switch(),
        "Have the native PID's header make up for the plant's dead band and friction.",
        default=True,
        label="Make up for friction and a dead band",
    )


class ControllerOptions(ControllerChoice, OwnOptions):
    """The choice of controller, and the options that each declares in its own file."""


class ScenarioOptions(OptionGroup):
    table = "scenarios"

    goal: str | None = declare(
        values.choice((*GOALS, "profile", "total")),
        "What the tuning is for. load rejects disturbances, setpoint follows steps, and balanced "
        "does both. improve arrives soonest, and position does so without overshoot on steps of "
        "any size. bandwidth is the widest, profile follows a profile, and total has the least "
        "error in all. The default is profile for a log of ramps, position for a position loop, "
        "total for state feedback, improve where the gains in use are known, and else balanced.",
        label="Goal",
        example='"balanced"',
    )
    cost: Any = declare(
        values.choice(COSTS, or_own="a function cost(time, setpoint, measured, output)"),
        "What is minimised: the integral of the absolute error, of its square, or of the absolute "
        "error times the time.",
        default="iae",
        label="Cost",
    )
    from_: float | None = declare(
        values.number("Y"),
        "Where the move that matters starts, in the reading's units. By default, as in the log.",
        label="From",
        example="25",
    )
    to: float | None = declare(
        values.number("Y"),
        "Where that move ends, in the reading's units.",
        label="To",
        example="200",
    )
    tolerance: float | None = declare(
        values.number("Y", above=0),
        "How near the setpoint counts as settled, in the reading's units. The default is 2% of "
        "the move.",
        label="Within",
        example="1",
    )
    motion: tuple[float, float] | None = declare(
        values.several_numbers("SPEED ACCELERATION", above=0),
        "Follow the move there and back as a trapezoid, with this top speed and acceleration.",
        label="Motion to follow",
        example="[1.2, 4]",
    )
    step: float | None = declare(
        values.step_size("R"),
        "The size of the setpoint step to tune for, in place of a move.",
        label="Step of each setpoint, in place of a move",
        example="10",
    )
    load: float | None = declare(
        values.step_size("U"),
        "The size of the load disturbance to tune for, as the drive that it takes to cancel it.",
        label="Size of a load",
        example="25",
    )
    setpoints: list[float] | None = declare(
        values.list_of(values.number("R")),
        "The readings at which a nonlinear plant works, up to five. One controller suits all.",
        flag="setpoint",
        example="[2, 4, 7]",
        label="Setpoints of a nonlinear machine",
    )
    operating_input: float | None = declare(
        values.number("U"),
        "The drive that holds the plant at its operating point.",
        label="Drive at the operating point",
        example="100",
    )
    noise: float | None = declare(
        values.number("Y", signed=False),
        "The sensor's step or standard deviation, in the reading's units. It limits the "
        "controller's gain at high frequencies; 0 lifts that limit. By default, it is the log's.",
        label="Sensor noise",
        example="0.1",
    )
    profile: Any = declare(
        values.python_object("dict", stored=dict[str, list[float] | float]),
        "Your own scenario: lists of time and setpoint, and optionally load and acceleration, with "
        "the start_input that holds its start. Points are joined by ramps, and a repeated time "
        "makes a step.",
        example="{ time = [0, 100, 300, 300, 600], setpoint = [50, 60, 60, 40, 40] }",
    )


class RequirementOptions(OptionGroup):
    table = "requirements"

    ms: float | None = declare(
        values.number("X", above=1),
        "The limit on Ms, the peak of the sensitivity function, which says how near the loop comes "
        "to instability. 1.2 is cautious and 2 is aggressive. The default is 1.4, or for a "
        "position with friction 1.8. Bolder gains in use raise it.",
        label="Limit on Ms, as on the slider",
        example="1.4",
    )
    max_overshoot: float | None = declare(
        values.number("PERCENT", signed=False),
        "The most that a setpoint step may overshoot.",
        unit="percent of the step",
        label="Most overshoot, in % of the move",
        example="5",
    )
    max_settling_time: float | None = declare(
        values.number("S", above=0),
        "The longest that a step may take to stay within the tolerance.",
        unit="seconds",
        label="Longest time to get there, in s",
        example="200",
    )
    max_noise_gain: float | None = declare(
        values.number("X", above=0),
        "The most that the drive may jump when the reading jumps by one.",
        label="Most noise gain",
        example="500",
    )
    min_gain_margin: float | None = declare(
        values.number("X", above=1),
        "The least gain margin, as a factor and not in dB.",
        label="Least gain margin",
        example="4",
    )
    min_phase_margin: float | None = declare(
        values.number("DEGREES", above=0),
        "The least phase margin.",
        unit="degrees",
        label="Least phase margin, in degrees",
        example="50",
    )
    crossover: float | None = declare(
        values.number("HZ", above=0),
        "The frequency at which the open loop's gain must fall through 1.",
        unit="Hz",
        label="Crossover, in Hz",
        example="0.01",
    )
    min_bandwidth: float | None = declare(
        values.number("HZ", above=0),
        "The least frequency at which the closed loop may be 3 dB down.",
        unit="Hz",
        label="Least bandwidth, in Hz",
        example="0.01",
    )


class FrontOptions(OptionGroup):
    pareto: bool = declare(
        values.switch(),
        "Also trace the Pareto front: the best error for each Ms and noise gain.",
        default=False,
    )
    objectives: Any = declare(
        values.list_of(values.choice(OBJECTIVES)),
        "Two or more figures for the front to trade instead.",
        default=(),
        flag="objective",
    )
    executor: Any = declare(
        values.python_object("concurrent.futures.Executor or Dask client"),
        "Shares out the points of the front.",
    )


class ProblemOptions(
    LoopOptions, ScenarioOptions, RequirementOptions, PlantOptions, MachineOptions, SearchOptions
):
    """All that say what a controller must do."""

    table = "controller"

    safe_output: float | None = declare(
        values.number("U"),
        "The drive that the exported controller gives when a reading is not a finite number.",
        label="Drive when the sensor fails",
        example="0",
    )


class TuneOptions(ProblemOptions, ControllerOptions, FrontOptions, DesignOption):
    pass


class JudgedOptions(OptionGroup):
    """The gains that `check` judges."""

    kp: float | None = declare(
        values.number("X"),
        "The proportional gain, as it is written in your firmware. With no gains and no design, "
        "those in use are judged.",
    )
    ki: float = declare(values.number("X"), "The integral gain, likewise.", default=0.0)
    kd: float = declare(values.number("X"), "The derivative gain, likewise.", default=0.0)
    tf: float | None = declare(
        values.number("S", signed=False),
        "The time constant of the native PID's derivative filter. The default is kd / (10 kp).",
        unit="seconds",
    )
    b: float | None = declare(
        values.number("X"),
        "The native PID's setpoint weight: the share of the setpoint that P acts on. The default "
        "is 1.",
    )


class JudgedFileOptions(OwnFileOptions):
    """The user's own file that `check` judges, and how to read it."""

    controller: Any = declare(
        replace(values.text("FILE"), described="str or path"),
        "In place of gains, your own C or fuzzy system, which is judged with its present values.",
    )


class CheckOptions(JudgedOptions, DesignOption, ProblemOptions, JudgedFileOptions):
    pass
