"""A design as the page shows it, and as the files to take away."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from tuner.designs.base.lookup import baseline, own_gains, structure_of
from tuner.designs.judging.verdict import cleared, judge
from tuner.designs.solving.edit import Edited, edit
from tuner.designs.solving.second_round import task_for
from tuner.errors import InfeasibleError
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
from tuner.ui.asked import Asked
from tuner.ui.desk import Desk


def design(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    """Return the page's view of the tuned design, or of the typed `gains` if there are any."""
    model, tuned = desk.model(asked, progress), desk.design(asked, progress)
    sources = desk.sources(asked)
    files = [source.name for source in sources]
    if asked.gains is None:
        kind = "model" if isinstance(sources[0].content, Model) else "log"
        repeat = {"command": asked.command(files), "project": asked.project(files, kind)}
        return shown(model, tuned, asked.name, asked.force) | repeat
    edited = _edited(desk, asked, progress)
    if edited.design:
        found = shown(model, edited.design, asked.name, asked.force)
    else:
        unstable, mood, headline, _ = Headline.of(judge(tuned.requirements, None), [])
        found = {"verdict": unstable.grade, "mood": mood, "headline": headline}
        found |= {"warnings": [], "paste": None, "panels": _panels(tuned, edited.runaway)}
    metrics = edited.design.metrics if edited.design else None
    return found | {
        "table": comparison.plain_table(tuned, [ComparedGains("edited", asked.gains, metrics)]),
        "panels": [each | {"responses": _as_edited(each["responses"])} for each in found["panels"]],
        "command": _check_command(asked, files, tuned, model),
    }


def shown(model: Model | None, found: Design, name: str, force: bool) -> dict[str, Any]:
    summary = summarise(model, found, name, force)
    asked, units = found.requirements, Units.of(found)
    move, own = asked.move, own_gains(found)
    tips = [str(each) for each in found.notices if each.code == "better-structure"]
    return summary._asdict() | {
        "paste": summary.paste and summary.paste._asdict(),
        "notes": [each for each in texts("note", found.notices) if each not in tips],
        "tips": tips,
        "panels": _panels(found, responses_of(found)) if found.metrics.ms else [],
        "gains": dict(zip(comparison.gain_names(found), own, strict=False)),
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
    model, tuned = desk.model(asked, progress), desk.design(asked, progress)
    tuning = for_tuning(asked.tuning, model)
    task = desk.tasks.get((asked.logs, asked.options), lambda: task_for(model, **tuning))
    return edit(task, tuned, asked.gains or [])


def _check_command(asked: Asked, files: list[str], tuned: Design, model: Model) -> str:
    """Return the command line that checks the typed gains.

    No flag takes the parameters of a law other than a PID, so that gets the command to export its
    design.
    """
    if tuned.law:
        return "tuner export design.json --out out"
    typed: dict[str, Any] = dict(zip(("kp", "ki", "kd"), asked.gains or [], strict=True))
    if gains_in_use := GainsInUse.among(for_tuning(asked.tuning, model)):
        # They have set these, and check takes only the typed ones.
        typed |= dict.fromkeys(gains_in_use)
        typed |= {key: getattr(tuned.requirements, key) for key in ("goal", "ms", "max_noise_gain")}
    if not tuned.requirements.firmware.filter_time:
        typed |= {"tf": tuned.controller.tf or None, "b": tuned.controller.b}
    return asked.command(files, "check", **typed)


def _as_edited(responses: list[Response]) -> list[Response]:
    return [replace(each, label="edited") for each in responses if each.label == responses[0].label]


def _panels(found: Design, responses: list[Response]) -> list[dict[str, Any]]:
    return [panel._asdict() for panel in Units.of(found).panels(responses)]
