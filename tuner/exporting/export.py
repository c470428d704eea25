"""The one way from a design to its exported files."""

import re
from typing import NamedTuple

from firmware_bridge import targets
from firmware_bridge.export.fixed_point import MAX_COUNTS, Converters, fixed_header, scale
from firmware_bridge.export.fll import fll
from firmware_bridge.export.fuzzy import fuzzy_header
from firmware_bridge.export.target import Handover
from tuner.errors import InputError, finite, one_of, whole
from tuner.exporting.conversion import converted
from tuner.exporting.edits import rechecked
from tuner.exporting.quantisation import judge
from tuner.results.design import Design
from tuner.results.requirements import check_limits
from tuner.tuning.firmware import about_firmware

_NATIVE_BIAS = re.compile(r"Start it with controller_start\(&pid, \S+\)\.")


class Exported(NamedTuple):
    """`files` maps names to text, the controller first. Its comments repeat the rest."""

    files: dict[str, str]
    notes: list[str]
    warnings: list[str]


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
    if one_of("target", target, targets.NAMES) != "native" and converters:
        raise InputError(f"--fixed-point is for the native PID. Leave out --target {target}.")
    if design.fuzzy:
        return _fuzzy(design, name, wanted_as_is=target == "native" and not converters)
    design = (
        rechecked(design) if target == design.requirements.target else converted(design, target)
    )

    asked, controller, firmware = design.requirements, design.controller, targets.load(target)
    firmware.check(controller.period, *check_limits(asked.limits))
    handover = Handover(asked.law(controller.period), controller.gains, asked.safe_output, name, ())
    notes: list[str] = []
    cautions = about_firmware(asked, controller.period, controller.gains, design.metrics)
    warnings = list(dict.fromkeys(design.warnings + cautions))
    bias, write = asked.operating_input, firmware.export
    if converters:
        scaled = scale(handover, converters)
        notes, doubts = judge(design, scaled)
        warnings += doubts
        bias, write = round(bias / scaled.law.output_step), lambda told: fixed_header(told, scaled)
    advice = firmware.bias.format(name=name, output=bias)
    warnings = [_NATIVE_BIAS.sub(lambda _: advice, warning) for warning in warnings]
    comments = notes + [f"Warning: {warning}" for warning in warnings]
    return Exported({firmware.file_name: write(handover._replace(notes=comments))}, notes, warnings)


def _fuzzy(design: Design, name: str, wanted_as_is: bool) -> Exported:
    asked = design.requirements
    assert design.fuzzy
    if not wanted_as_is:
        raise InputError(
            "Fuzzy rules are exported as floating-point C only. For a --target or --fixed-point, "
            f"tune with --controller {asked.terms}."
        )
    loop = design.fuzzy.rules, design.controller.period, *check_limits(asked.limits)
    warnings = [w.replace("controller_start", f"{name}_start") for w in rechecked(design).warnings]
    comments = [f"Warning: {warning}" for warning in warnings]
    files = {
        "controller.h": fuzzy_header(*loop, asked.safe_output, name, comments),
        "controller.fll": fll(*loop, name, comments),
    }
    return Exported(files, [], warnings)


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
