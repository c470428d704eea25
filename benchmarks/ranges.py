"""How often a machine's overshoot and settling time fall within the ranges that were promised.

    python benchmarks/ranges.py [--half choose|report] [--printers FOLDER] [--simulators]

- Real machines, from `../shared/real`. A model is fitted to one run, and given the gains of each
  other run. The cases are that run's first three moves upwards. The Peltier's readings are in its
  converter's counts, on which its law acts. It counts as settled within one count, since 2% of its
  steps is a quarter of a count.
- Real printers, from a folder of klippy.log files named OWNER__N.log. Each owner's first two count.
  A model is fitted to one, and given the gains of the other, unless its cap on power differs. The
  cases are that log's first three moves upwards. Months may lie between the two logs.
- The simulators of outside_plants.py. The case is the design's own move, under its compiled header.

No case is of the log that was fitted. A move that did not settle in its hold, and was promised not
to, is no case of settling. The constants were chosen on the half "choose": every other run, owner
and simulator. It also counts the logs of each kind that are called hunting.
"""

import argparse
import itertools
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_machines

import tuner
from tuner.designs.promises.after import compare
from tuner.designs.solving.edit import edit
from tuner.designs.solving.second_round import task_for

HALVES = {"choose": slice(0, None, 2), "report": slice(1, None, 2), None: slice(None)}
MOVES = 3
FIGURES = "overshoot_percent", "settling_time"


class Case(NamedTuple):
    """One measured figure with its range. `watched` is how long the move was logged for."""

    figure: str
    value: float | None
    span: tuple
    watched: float

    @property
    def is_inside(self):
        low, high = self.span[0], np.inf if self.span[1] is None else self.span[1]
        return high >= self.watched if self.value is None else low <= self.value <= high

    @property
    def width(self):
        """In percentage points for an overshoot, and as its high end over its low for a time."""
        low, high = self.span[0], np.inf if self.span[1] is None else self.span[1]
        return high - low if self.figure == "overshoot_percent" else high / max(low, 1e-9)


def under(model, gains, **options):
    """The design with these gains typed in, or None if they are unstable on the model."""
    options |= {"force": True, "goal": "setpoint"}
    return edit(task_for(model, **options), tuner.tune(model, **options), gains).design


def cases_of(measured):
    for move in [each for each in measured.moves if each.promised and each.size > 0][:MOVES]:
        for figure in FIGURES:
            value, span = getattr(move, figure), move.promised[figure]
            if value is not None or span[0] < move.duration:
                yield Case(figure, value, span, move.duration)


def machine_pairs(runs, half, tolerance, rounds=1):
    """Designs on each run's model under the gains of each other run, with that run's log.

    For a second round, the run that is half way through the others is fitted too.
    """
    limits = real_machines.LIMITS
    logs = [r._replace(setpoint=r.counts(r.setpoint), reading=r.counts(r.reading)) for r in runs]
    measured = [real_machines.fitted(log, limits=limits).measured[0] for log in logs]
    loop = {"target": "arduino-pid", "limits": limits, "tolerance": tolerance}
    for first in range(len(runs))[half]:
        own = [first, (first + len(runs) // 2) % len(runs)][:rounds]
        model = real_machines.fitted(*(logs[at] for at in own), limits=limits)
        for at, run in enumerate(runs):
            kp, ki, kd = run.gains
            gains = kp, ki / run.period, kd * run.period
            if at not in own and (design := under(model, gains, period=run.period, **loop)):
                yield design, measured[at]


def printer_models(folder, half):
    """For each owner's heater, the models of its logs that show a move under a PID."""
    by_owner = defaultdict(list)
    for path in sorted(folder.glob("*__*.log")):
        by_owner[path.name.split("__")[0]].append(path)
    for paths, heater in itertools.product([*by_owner.values()][half], ("extruder", "heater_bed")):
        models = []
        for path in paths[:2]:
            try:
                models.append(tuner.fit(path, heater=heater))
            except ValueError:
                continue
        yield [m for m in models if m.measured and m.measured[0].moves and m.machine.gains]


def printer_pairs(heaters):
    for model, other in (pair for each in heaters for pair in itertools.permutations(each, 2)):
        is_same = model.machine.limits == other.machine.limits
        if is_same and model.structure == "printer" and not model.refusal:
            try:
                design = under(model, other.machine.gains, firmware_settings=other.machine.settings)
            except ValueError:
                continue
            if design and other.measured[0].excerpt.digest not in design.promise.logs:
                yield design, other.measured[0]


def simulator_designs(half):
    """Each design, with the overshoot in percent and the settling time that its header gives."""
    import outside_plants

    for experiment in [*outside_plants.EXPERIMENTS.values()][half]:
        limits = experiment.machine.limits
        design = tuner.tune(
            tuner.fit(outside_plants.logged(experiment), limits=limits), limits=limits
        )
        overshoot, settling, *_ = outside_plants.measured(experiment.machine, design)
        yield design, 100 * overshoot / abs(design.requirements.step), settling


def report(name, cases, outcomes=()):
    cells = [name]
    for figure in FIGURES:
        own = [each for each in cases if each.figure == figure]
        inside, width = sum(each.is_inside for each in own), np.median([e.width for e in own])
        cells += [f"{inside} of {len(own)} ({inside / len(own):.0%})", f"{width:.2g}"]
    held = f"{sum(each is True for each in outcomes)} of {len(outcomes)}" if outcomes else ""
    print(f"| {' | '.join(cells)} | {held} |", flush=True)
    return cases


def report_pairs(name, pairs):
    found = [compare(design, log).measured for design, log in pairs]
    cases = [case for each in found for case in cases_of(each)]
    return report(name, cases, [each.as_predicted for each in found])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["choose", "report"])
    parser.add_argument("--printers", type=Path)
    parser.add_argument("--simulators", action="store_true")
    options = parser.parse_args()
    half = HALVES[options.half]
    print("| Machines | Overshoot | Width, points | Settling | High over low | As promised |")
    print("|---|--:|--:|--:|--:|--:|")
    cases = report_pairs("Peltier", machine_pairs(real_machines.peltier_runs(), half, 1.0))
    cases += report_pairs("Slow chamber", machine_pairs(real_machines.chamber_runs(), half, None))
    if options.printers:
        heaters = list(printer_models(options.printers, half))
        cases += report_pairs("Printers", printer_pairs(heaters))
    if options.simulators:
        found = [
            Case(figure, value if np.isfinite(value) else None, design.ranges[figure], np.inf)
            for design, *values in simulator_designs(half)
            for figure, value in zip(FIGURES, values, strict=True)
        ]
        cases += report("Others' simulators", found)
    report("All", cases)
    report_pairs(
        "Peltier, from two runs", machine_pairs(real_machines.peltier_runs(), half, 1.0, 2)
    )
    if options.printers:
        logs = [model.measured[0] for each in heaters for model in each]
        print(
            f"\nOf {len(logs)} printers' logs, {sum(log.hunts for log in logs)} are called hunting."
        )


if __name__ == "__main__":
    main()
