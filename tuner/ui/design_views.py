"""A design as the page shows it, and as the files to take away."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from tuner.designs.base.lookup import baseline, own_gains, structure_of
from tuner.designs.judging.verdict import cleared, judge
from tuner.designs.solving.edit import Edited, edit, for_task
from tuner.errors import InfeasibleError, InputError
from tuner.notices import texts, told
from tuner.options.command_line import TuneCommand
from tuner.options.loop import GainsInUse
from tuner.options.wording import on_command_line
from tuner.progress import Progress
from tuner.report import comparison, wording
from tuner.report.comparison import ComparedGains
from tuner.report.controller_wording import ControllerWording
from tuner.report.curves import open_loops, responses_of
from tuner.report.headline import Headline
from tuner.report.page import render
from tuner.report.summary import summarise
from tuner.report.units import Units
from tuner.results.design import Design, Response
from tuner.results.model import Model
from tuner.storage.files import to_json
from tuner.storage.project import for_tuning
from tuner.ui.asked import OPTIONS, Asked
from tuner.ui.desk import Desk

_MOST_EDITED = 24
"""More parameters than this, such as an observer's matrices, are no gains to edit by hand."""


def design(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    """Return the page's view of the tuned design, or of the typed `gains` if there are any."""
    model, tuned = desk.model(asked, progress), desk.design(asked, progress)
    if asked.gains is None:
        origin = {"is_rigs_own": desk.is_rigs_own(asked)}
        return shown(model, tuned, asked.name, asked.force) | origin | _to_repeat(desk, asked)
    edited = _edited(desk, asked, progress)
    if edited.design:
        found = shown(model, edited.design, asked.name, asked.force)
    else:
        unstable, mood, headline, _ = Headline.of(judge(tuned.requirements, None), [])
        found = {"verdict": unstable.grade, "mood": mood, "headline": headline}
        found |= {"warnings": [], "paste": None}
    command = _check_command(asked, [each.name for each in desk.sources(asked)], tuned, model)
    return found | _column("edited", tuned, asked.gains, edited) | {"command": command}


def pinned(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    """Return the column and the curves of the `pin`'s gains, for the present model and move."""
    if not (pin := asked.pin):
        raise InputError("Say which gains were pinned.")
    own, present = chosen(desk, pin, progress), desk.design(asked, progress)
    options = {key: value for key, value in asked.options.items() if not _is_of_controller(key)}
    options |= {key: value for key, value in pin.options.items() if _is_of_controller(key)}
    options["period"] = own.controller.period
    task = desk.task(
        replace(asked, options=options, controller_file=pin.controller_file, pin=None), progress
    )
    found = _column("pin", own, own_gains(own), for_task(task, own))
    if (target := own.requirements.target) != present.requirements.target:
        for row in (row for row in found["table"] if row[0] in comparison.gain_names(own)):
            row[0] += f" for {target}"  # Each firmware has its own units.
    return found


def _is_of_controller(key: str) -> bool:
    """Whether an option says which controller runs, and not what it is to do or on which log."""
    return OPTIONS[key].table == "controller" and key != "limits"


def _column(name: str, tuned: Design, gains: Sequence[float], edited: Edited) -> dict[str, Any]:
    """Return the table and the plots of gains that stand beside the tuned ones."""
    found = edited.design
    metrics, ranges = (found.metrics, found.ranges) if found else (None, {})
    column = ComparedGains(name, gains, metrics, ranges=ranges)
    responses = responses_of(found) if found else edited.runaway
    own = [replace(each, label=name) for each in responses if each.label == responses[0].label]
    table = comparison.plain_table(found or tuned, [column])
    return {"table": table, "panels": _panels(found or tuned, own)}


def _to_repeat(desk: Desk, asked: Asked) -> dict[str, str]:
    """Return the command that gives the same gains, and unless it needs a design, the project."""
    sources = desk.sources(asked)
    files = [source.name for source in sources]
    rules = asked.controller_file and desk.source(asked.controller_file).name
    changes = {"controller": rules} if rules else {}
    if asked.earlier:
        earlier = desk.source(asked.earlier)
        if desk.is_rigs_own(asked):
            return {"command": asked.command([earlier.name], "export")}
        return {"command": asked.command(files, design=earlier.name, **changes)}
    kind = "model" if isinstance(sources[0].content, Model) else "log"
    return {
        "command": asked.command(files, **changes),
        "project": asked.project(files, kind, rules),
    }


def shown(model: Model | None, found: Design, name: str, force: bool) -> dict[str, Any]:
    summary = summarise(model, found, name, force)
    asked, units = found.requirements, Units.of(found)
    move, own = asked.move, own_gains(found)
    own = () if found.own or len(own) > _MOST_EDITED else own
    tips = [str(each) for each in found.notices if each.code == "better-structure"]
    return summary._asdict() | {
        "paste": summary.paste and summary.paste._asdict(),
        "notes": [each for each in texts("note", found.notices) if each not in tips],
        "tips": tips,
        "panels": _panels(found, responses_of(found)) if found.metrics.ms else [],
        "gains": dict(zip(comparison.gain_names(found), own, strict=False)),
        "parameters": [] if own else ControllerWording.of(structure_of(found)).rows(found),
        "takes_name": not (asked.firmware.pasted and asked.part),
        "signals": {
            "drive": units.drive.name,
            "output": units.output.name,
            "unit": units.output.unit,
        },
        "filled": {
            "target": asked.target,
            "goal": asked.goal,
            "ms": asked.ms,
            "limits": asked.limits,
            "period": found.controller.period,
            "from": move and move.start,
            "to": move and move.end,
            "tolerance": asked.band(asked.step),
            "max_noise_gain": asked.max_noise_gain,
            "current": found.pid_in_use,
            "heater_power": asked.settings.get("heater_power"),
        },
    }


def theory(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    found = chosen(desk, asked, progress)
    structure, loops = structure_of(found), []
    for frequencies, loop in open_loops(baseline(found)):
        rows = np.flatnonzero(np.isfinite(loop) & (frequencies > 0) & (np.abs(loop) > 1e-3))
        rows = rows[np.abs(loop[rows]) < 1e3]
        rows = rows[:: 1 + len(rows) // 600]
        phase = np.degrees(np.unwrap(np.angle(loop)))[rows]
        phase -= 360 * np.ceil(phase[:1] / 360 - 0.25)
        parts = {"real": loop[rows].real, "imaginary": loop[rows].imag, "phase": phase}
        loops.append(parts | {"hertz": frequencies[rows] / 2 / np.pi, "gain": np.abs(loop[rows])})
    columns = comparison.columns_of(found)
    own = ControllerWording.of(structure).page_variables(found)
    return {
        "table": [["", *(each.name for each in columns)], *comparison.theory_table(columns)],
        "loops": loops,
        "ms": found.requirements.ms,
        "note": own.get("nyquist_note", ""),
        "surfaces": own.get("fuzzy_surfaces"),
        "rows": wording.tuning_rows(found),
    }


def front(desk: Desk, asked: Asked, progress: Progress) -> list[dict[str, float]]:
    found = desk.design(asked, progress, pareto=True).front
    assert found
    return [
        {
            "limit": point.ms_limit,
            "ms": point.ms,
            "share": point.noise_share,
            "iae": point.relative_iae,
            "noise_gain": point.metrics.noise_gain,
        }
        for point in found.points
    ]


def report(desk: Desk, asked: Asked, progress: Progress) -> str:
    model, found = desk.model(asked, progress), chosen(desk, asked, progress)
    return render(model, found, name=asked.name, force=asked.force)


def stored_design(desk: Desk, asked: Asked, progress: Progress) -> str:
    return _as_file(cleared(chosen(desk, asked, progress), asked.force))


def stored_model(desk: Desk, asked: Asked, progress: Progress) -> str:
    return _as_file(desk.model(asked, progress))


def _as_file(result: Design | Model) -> str:
    """Return a result's JSON as the page's own command would write it, with flags for fields."""
    with on_command_line(TuneCommand).in_force(overriding=True):
        return to_json(replace(result, **told(*result.notices)))


def chosen(desk: Desk, asked: Asked, progress: Progress) -> Design:
    """Return the request's design, with the user's typed gains if there are any."""
    if asked.gains is None:
        return desk.design(asked, progress)
    if found := _edited(desk, asked, progress).design:
        return found
    raise InfeasibleError("Your gains are unstable on the model. Change them, or undo the edit.")


def _edited(desk: Desk, asked: Asked, progress: Progress) -> Edited:
    return edit(desk.task(asked, progress), desk.design(asked, progress), asked.gains or [])


def _check_command(asked: Asked, files: list[str], tuned: Design, model: Model) -> str:
    """Return the command line that checks the typed gains.

    No flag takes the parameters of a law other than a PID, so that gets the command to export its
    design.
    """
    if tuned.law:
        return asked.command(["design.json"], "export")
    typed: dict[str, Any] = dict(zip(("kp", "ki", "kd"), asked.gains or [], strict=True))
    if gains_in_use := GainsInUse.among(for_tuning(asked.tuning, model)):
        # They have set these, and check takes only the typed ones.
        typed |= dict.fromkeys(gains_in_use)
        typed |= {key: getattr(tuned.requirements, key) for key in ("goal", "ms", "max_noise_gain")}
    if compensation := tuned.requirements.compensation:  # The header keeps it, whatever the gains.
        typed["firmware_settings"] = asked.arguments.get("firmware_settings", {}) | compensation
    if not tuned.requirements.firmware.filter_time:
        typed |= {"tf": tuned.controller.tf or None, "b": tuned.controller.b}
    return asked.command(files, "check", **typed)


def _panels(found: Design, responses: list[Response]) -> list[dict[str, Any]]:
    return [panel._asdict() for panel in Units.of(found).panels(responses)]
