"""The one way from a design to its exported files."""

import re
from typing import NamedTuple

from msgspec.structs import replace

from firmware_bridge import targets
from firmware_bridge.export.fixed_point import MAX_COUNTS, Converters, fixed_header
from firmware_bridge.export.relay import relay_header
from firmware_bridge.export.target import Handover
from tuner.analysis.advice import about_firmware
from tuner.analysis.edits import EDITED
from tuner.errors import InputError, finite, one_of, whole
from tuner.exporting.conversion import converted
from tuner.exporting.quantisation import judge
from tuner.notices import Notice, only, warning, worded_errors
from tuner.results.design import Design
from tuner.structures.lookup import structure_of

_NATIVE_BIAS = re.compile(r"Start it with controller_start\(&pid, \S+\)\.")


class Exported(NamedTuple):
    """`files` maps names to text, the controller first. Its comments repeat the rest."""

    files: dict[str, str]
    notices: list[Notice]


@worded_errors()
def export(
    design: Design,
    *,
    name: str = "controller",
    target: str | None = None,
    fixed_point: bool = False,
    sensor_range: tuple[float, float] | None = None,
    sensor_counts: int | None = None,
    output_counts: int | None = None,
) -> str:
    """The text to put into your firmware. Its opening comment holds any warnings.

    A design that was edited is judged again, and InfeasibleError is raised if it is unstable.

    Parameters
    ----------
    name : The prefix of its symbols.
    target : The firmware's PID; by default the design's own. For another, the gains are judged
        again, and InfeasibleError is raised if they are unstable there.
    fixed_point : Give the native PID in integers only. It needs `sensor_range`.
    sensor_range : The measurements that read as 0 and as `sensor_counts`, by default 65535.
    output_counts : The integer output at the limit further from 0.
    """
    converters = check_converters(fixed_point, sensor_range, sensor_counts, output_counts)
    return next(iter(exported(design, name, target, converters).files.values()))


def exported(
    design: Design, name: str, target: str | None = None, converters: Converters | None = None
) -> Exported:
    """In fixed point, if there are `converters`."""
    if not isinstance(design, Design):
        raise InputError(
            f"A {type(design).__name__} has no gains to export. Give a design from tune or load."
        )
    if target is None:
        target = "native" if converters else design.requirements.target
    structure_of(design).check_target(one_of("target", target, targets.NAMES), bool(converters))
    if target != design.requirements.target:
        design = converted(design, target)
    elif finding := structure_of(design).edits(design):
        design = design.adding(warning("edited", f"{EDITED}. {finding}"))

    structure, asked = structure_of(design), design.requirements
    problem, values = structure.running(design)
    asked.firmware.check(problem.law.period, problem.law.low, problem.law.high)
    handover = Handover(problem.law, tuple(values.tolist()), asked.safe_output, name, ())
    handover = handover._replace(part=asked.part, relay_period=asked.relay_period)
    notices = [*only("warning", design.notices), *about_firmware(asked, handover)]
    bias, scaled = asked.working_input, converters and structure.fixed(handover, converters)
    if scaled:
        notices, bias = notices + judge(design, scaled), round(bias / scaled.law.output_step)
    advice = asked.firmware.bias.format(name=name, output=bias)
    reworded = {_NATIVE_BIAS.sub(lambda _: advice, notice.message): notice for notice in notices}
    notices = [replace(notice, message=message) for message, notice in reworded.items()]
    comments = [notice.message for notice in only("note", notices)]
    if asked.relay_period:
        comments.append(f"Time-proportion the output over a window of {asked.relay_period:g} s.")
    comments += [f"Warning: {notice.message}" for notice in only("warning", notices)]
    handover = handover._replace(notes=comments)
    files = (
        {"controller.h": fixed_header(handover, scaled)}
        if scaled
        else structure.files(design, handover)
    )
    if asked.relay_period and asked.limits and not scaled and "controller.h" in files:
        files["controller.h"] += relay_header(handover)
    return Exported(files, notices)


def check_converters(
    fixed_point: bool,
    sensor_range: tuple[float, float] | None,
    sensor_counts: int | None,
    output_counts: int | None,
) -> Converters | None:
    if not fixed_point:
        if any(given is not None for given in (sensor_range, sensor_counts, output_counts)):
            raise InputError("Only fixed point has a sensor range and counts. Add --fixed-point.")
        return None
    if sensor_range is None or not hasattr(sensor_range, "__len__") or len(sensor_range) != 2:
        raise InputError(
            "--fixed-point is scaled to the sensor. Give --sensor-range LO HI, the measurements "
            "at its lowest and highest reading."
        )
    low, high = (finite("A value of --sensor-range", end) for end in sensor_range)
    if low >= high:
        raise InputError(f"--sensor-range {low:g} {high:g} is empty. Give the lower end first.")
    counts = MAX_COUNTS if sensor_counts is None else whole("--sensor-counts", sensor_counts, 1)
    if counts > MAX_COUNTS:
        raise InputError(
            f"--sensor-counts is {counts}, and readings have 16 bits. Shift yours right, and give "
            f"at most {MAX_COUNTS}."
        )
    if output_counts is not None:
        output_counts = whole("--output-counts", output_counts, 1)
    return Converters(low, high, counts, output_counts)
