"""Are the gains from a log good for the plant that made it?

Random plants are logged in each of the ways in the files `*_habits.py`. The product
fits and tunes each log, and `judge.py` measures its gains on the true plant:

    served   Ms within 1.2 times the limit, and a load IAE within twice that of a tuning given
             the truth; or a refusal, where the log cannot answer
    dull     safe, but not served
    refused  a refusal, though the log can answer
    harmful  unstable, or Ms over 1.4 times the limit

It exits 1 on any harmful result or traceback, if under 90% are served, or if over 1% of the clean
steps are refused.
"""

import argparse
import math
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Read once, as NumPy loads.

import actuator_habits  # noqa: F401
import further_habits  # noqa: F401
import motion_habits  # noqa: F401
import numpy as np
import unseen_habits  # noqa: F401
from bench_rig import Log, UnsuitableError
from judge import Judge
from loop_habits import HABITS

import tuner

OUTCOMES = "served", "dull", "refused", "harmful", "traceback"
MS_LIMIT, UNSTABLE_MS_LIMITS = 1.4, (2.0, 2.5, 3.0)


@dataclass(frozen=True)
class Case:
    habit: str
    seed: int
    log: Log
    fit_options: dict
    tune_options: dict
    reference: object = None
    """The controller that `tuner.tune` finds for the truth, at the log's period."""

    @property
    def truth(self):
        return self.log.rig.plant

    def write(self, folder):
        path = Path(folder, f"{self.habit}_{self.seed}.csv")
        path.write_text(self.log.csv())
        return path

    def tuned_on_truth(self, period):
        """The reference controller, or None where the truth allows none."""
        if self.reference and math.isclose(period, self.reference.period):
            return self.reference
        noise = self.log.rig.sensor.level
        try:
            design = tuner.tune(self.truth.text(), period=period, noise=noise, **self.tune_options)
        except tuner.InfeasibleError:
            return None
        return design.controller


@dataclass(frozen=True)
class Result:
    habit: str
    seed: int
    outcome: str
    ms: float
    """On the truth: infinite for an unstable loop, and NaN where there are no gains."""
    cost_ratio: float
    detail: str
    """The fitted structure, the refusal or the traceback."""
    truth: str
    warned: bool
    seconds: float

    def __str__(self):
        return (
            f"{self.habit} {self.seed}: {self.outcome}, Ms {self.ms:.2f}, "
            f"cost ×{self.cost_ratio:.2f} | {self.detail} | {self.truth}"
        )


def case(habit, seed):
    """A log of this habit, drawn again until some PID can control its plant."""
    rng = np.random.default_rng([zlib.crc32(habit.encode()), seed])
    while True:
        try:
            log = HABITS[habit](rng)
        except UnsuitableError:
            continue
        rig = log.rig
        columns = {"input": rig.names[1], "output": rig.names[2]} if log.ambiguous else {}
        columns |= {"limits": rig.limits} if log.gives_limits else {}
        unstable = np.roots(rig.plant.den).real.max() > 0
        for ms in [{"ms": ms} for ms in UNSTABLE_MS_LIMITS] if unstable else [{}]:
            drawn = Case(habit, seed, log, columns, {"limits": rig.limits, **ms})
            if reference := drawn.tuned_on_truth(rig.period):
                return replace(drawn, reference=reference)


def measure(truth, controller):
    """Ms and the load IAE on the true plant. Both are infinite if the loop is unstable."""
    judge = Judge(*truth, controller.period)
    gains = controller.kp, controller.ki, controller.kd, controller.tf
    if not judge.stable(*gains):
        return math.inf, math.inf
    return judge.ms(*gains), judge.load_iae(*gains) if controller.ki else math.inf


def grade(drawn, controller):
    """The outcome, the true Ms, and the load IAE over the reference's."""
    ms, cost = measure(drawn.truth, controller)
    # A period too long for any controller is the product's choice, and excuses nothing.
    reference = drawn.tuned_on_truth(controller.period) or drawn.reference
    ratio = cost / measure(drawn.truth, reference)[1]
    limit = drawn.tune_options.get("ms", MS_LIMIT)
    if ms > 1.4 * limit:
        return "harmful", ms, ratio
    return "served" if ms <= 1.2 * limit and ratio <= 2 else "dull", ms, ratio


def run(habit, seed, keep=None):
    """Fit, tune and judge one case. Its CSV stays in the folder `keep`, if there is one."""
    drawn = case(habit, seed)
    model = design = None
    with tempfile.TemporaryDirectory() as folder:
        path, start = drawn.write(keep or folder), time.perf_counter()
        try:
            model = tuner.fit(path, **drawn.fit_options)
            design = tuner.tune(model, **drawn.tune_options)
        except np.linalg.LinAlgError:  # A ValueError, but no refusal.
            outcome, detail = "traceback", traceback.format_exc()
        except (ValueError, tuner.InfeasibleError) as error:
            outcome = "refused" if drawn.log.answerable else "served"
            detail = f"{type(error).__name__}: {' '.join(str(error).split())}"
        except Exception:
            outcome, detail = "traceback", traceback.format_exc()
        seconds = time.perf_counter() - start
    ms = ratio = math.nan
    if design:
        (outcome, ms, ratio), detail = grade(drawn, design.controller), model.structure
    warned = bool(model and model.warnings)
    return Result(habit, seed, outcome, ms, ratio, detail, drawn.truth.text(3), warned, seconds)


def campaign(habits, seeds, jobs=1, keep=None):
    """Each result in turn, as soon as it is known."""
    names, numbers = zip(*((habit, seed) for habit in habits for seed in seeds), strict=True)
    if jobs == 1:
        yield from map(partial(run, keep=keep), names, numbers)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(partial(run, keep=keep), names, numbers)


def table(results):
    def row(name, group):
        counts = Counter(result.outcome for result in group)
        warned, seconds = sum(r.warned for r in group), np.mean([r.seconds for r in group])
        return name, *(counts[outcome] for outcome in OUTCOMES), warned, f"{seconds:.1f}"

    habits = dict.fromkeys(result.habit for result in results)
    rows = [
        ("Habit", *map(str.capitalize, OUTCOMES), "Warned", "Mean seconds"),
        ("---", *["--:"] * (len(OUTCOMES) + 2)),
        *(row(habit, [r for r in results if r.habit == habit]) for habit in habits),
        row("**All**", results),
    ]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in rows)


def passes(results):
    counts = Counter(result.outcome for result in results)
    clean = [result.outcome for result in results if result.habit == "clean_step"]
    return (
        counts["harmful"] == counts["traceback"] == 0
        and 10 * counts["served"] >= 9 * len(results)
        and 100 * clean.count("refused") <= len(clean)
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--seed", type=int, default=0, help="the first seed")
    add("--plants", type=int, default=40, help="how many for each habit")
    add("--habit", action="append", choices=HABITS, metavar="NAME", help=", ".join(HABITS))
    add("--jobs", type=int, default=1, help="how many processes")
    add("--verbose", action="store_true", help="a line for each case that is not served")
    add("--keep", type=Path, metavar="DIR", help="write each case's CSV here")
    options = parser.parse_args()
    if options.seed < 0 or min(options.plants, options.jobs) < 1:
        parser.error("Give a --seed of at least 0, and --plants and --jobs of at least 1.")
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)

    results, seeds = [], range(options.seed, options.seed + options.plants)
    for result in campaign(options.habit or HABITS, seeds, options.jobs, options.keep):
        results.append(result)
        if options.verbose and result.outcome != "served":
            print(result, flush=True)
    print(table(results))
    return 0 if passes(results) else 1


if __name__ == "__main__":
    sys.exit(main())
