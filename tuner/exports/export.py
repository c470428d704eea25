"""The one way from a design to its exported files."""

import re
from typing import NamedTuple

from firmware_bridge import targets
from firmware_bridge.export.fixed_point import MAX_COUNTS, Converters, fixed_header
from firmware_bridge.export.relay import relay_header
from firmware_bridge.export.target import Handover
from firmware_bridge.messages import option
from firmware_bridge.user_file import Verbatim
from tuner.designs.base.lookup import structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.evaluation.advice import about_firmware
from tuner.designs.judging.verdict import Verdict, cleared, insist_on, verdict_on_figures
from tuner.errors import InputError, one_of
from tuner.exports.conversion import converted
from tuner.exports.exporter import Exporter
from tuner.exports.quantisation import judge
from tuner.notices import Notice, note, only, warning
from tuner.options.exporting import ExportOptions
from tuner.options.keywords import takes
from tuner.results.design import Design

_NATIVE_BIAS = re.compile(r"Start it with controller_start\(&pid, \S+\)\.")
_UNBOUNDED = (
    f"No {option('limits')} were given, so the output is unbounded, and the integral winds up if "
    "the actuator saturates. Tune with the actuator's limits before you run this on a machine."
)


class Exported(NamedTuple):
    """An export's files, notices and verdict.

    `files` maps names to text, the controller first. Its comments repeat the notices and any
    adverse verdict.
    """

    files: dict[str, str]
    notices: list[Notice]
    verdict: Verdict


@takes(ExportOptions)
def export(design: Design, options: ExportOptions) -> str:
    """Return the text to put into your firmware. Its opening comment holds any warnings.

    Parameters
    ----------
    design : Design
        From `tune` or `load`. It is judged first, as by `verdict`.
    (The declared options follow.)

    Returns
    -------
    str
        A C header, or the firmware's own settings.

    Raises
    ------
    InfeasibleError
        If the design is unsafe.
    ValueError
        If it rests on a refused log, or cannot be exported as asked.
    """
    found = exported(design, options.name, options.target, check_converters(options), options.force)
    return next(iter(found.files.values()))


def exported(
    design: Design,
    name: str,
    target: str | None = None,
    converters: Converters | None = None,
    force: bool = False,
) -> Exported:
    """Judge a design and generate all its files, in fixed point if there are `converters`."""
    if not isinstance(design, Design):
        raise InputError(
            f"A {type(design).__name__} has no gains to export. Give a design from tune or load."
        )
    if target is None:
        target = "native" if converters else design.requirements.target
    structure_of(design).check_target(one_of("target", target, targets.NAMES), bool(converters))
    design = cleared(design, force)
    if target != design.requirements.target or (converters and design.requirements.compensation):
        design = converted(design, target)
    insist_on(found := verdict_on_figures(design), force)
    if converters:
        _check_sight(design, converters)

    structure, asked = structure_of(design), design.requirements
    exporter = Exporter.of(structure)
    problem, values = StoredForm.of(structure).running(design)
    asked.firmware.check(problem.law.period, problem.law.low, problem.law.high)
    handover = Handover(problem.law, tuple(values.tolist()), asked.safe_output, name, ())
    handover = handover._replace(part=asked.part, relay_period=asked.relay_period, step=asked.step)
    handover = handover._replace(options=asked.options)
    if asked.move and asked.is_absolute:
        handover = handover._replace(setpoint=asked.move.end)
    notices = [*only("warning", design.notices), *about_firmware(asked, handover)]
    if asked.firmware.check_part and asked.part and name != "controller":
        text = (
            f"These lines set {asked.part}. They have no symbols, so {option('name', name)} is "
            "not used."
        )
        notices.append(note("name-unused", text))
    if asked.limits is None:
        notices.append(warning("no-limits", _UNBOUNDED))
    bias, scaled = asked.working_input, converters and exporter.fixed(handover, converters)
    if scaled:
        notices, bias = notices + judge(design, scaled), round(bias / scaled.law.output_step)
    advice = asked.firmware.bias.format(name=name, output=bias)
    reworded = {_NATIVE_BIAS.sub(lambda _: advice, notice.text): notice for notice in notices}
    notices = [notice.saying(text) for text, notice in reworded.items()]
    comments = [notice.message for notice in only("note", notices)]
    if asked.relay_period:
        comments.append(f"Time-proportion the output over a window of {asked.relay_period:g} s.")
    if found.withholds or found.grade == "poor":
        comments.insert(0, f"Verdict: {found}")
    comments += [
        f"Warning: {notice.message}"
        for notice in only("warning", notices)
        if str(notice) not in found.reasons
    ]
    handover = handover._replace(notes=comments)
    files = (
        {"controller.h": fixed_header(handover, scaled)}
        if scaled
        else exporter.files(design, handover)
    )
    has_our_header = "controller.h" in files and not isinstance(files["controller.h"], Verbatim)
    if asked.relay_period and asked.limits and not scaled and has_our_header:
        files["controller.h"] += relay_header(handover)
    return Exported(files, notices, found)


def _check_sight(design: Design, converters: Converters) -> None:
    """Raise InputError if one of the design's setpoints lies outside the sensor's range.

    The fixed-point controller would clamp it, and so hold another setpoint.
    """
    asked = design.requirements
    levels = [case.setpoint for case in design.cases if case.setpoint]
    levels += [asked.move.end] if asked.move and asked.is_absolute else []
    levels += asked.profile.setpoint if asked.profile else []
    for level in levels:
        if not converters.sensor_low <= level <= converters.sensor_high:
            raise InputError(
                f"The design is for a setpoint of {level:g}, which lies outside "
                f"{option('sensor_range', (converters.sensor_low, converters.sensor_high))}. Give "
                "the range in the units of the log, or tune for a setpoint that the sensor can "
                "read."
            )


def check_converters(options: ExportOptions) -> Converters | None:
    """Return the scales of the sensor and the output for fixed point, or None for floats."""
    ends, counts = options.sensor_range, options.sensor_counts
    if not options.fixed_point:
        if ends or counts or options.output_counts:
            raise InputError(
                "Only fixed point has a sensor range and counts. Add "
                f"{option('fixed_point', True)}."
            )
        return None
    if ends is None:
        raise InputError(
            f"{option('fixed_point', True)} is scaled to the sensor. Give "
            f"{option('sensor_range', ('LO', 'HI'))}, the measurements at its lowest and highest "
            "reading."
        )
    if counts is None:
        raise InputError(
            f"{option('fixed_point', True)} needs {option('sensor_counts')}, the highest reading: "
            f"1023 for 10 bits, 4095 for 12, or {MAX_COUNTS} for 16. A wrong one would scale "
            "every gain."
        )
    if counts > MAX_COUNTS:
        raise InputError(
            f"{option('sensor_counts')} is {counts}, and readings have 16 bits. Shift yours "
            f"right, and give at most {MAX_COUNTS}."
        )
    return Converters(*ends, counts, options.output_counts)
