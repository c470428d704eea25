"""Real printers: a folder of klippy.log files that their owners wrote.

Each hot end and bed that has a heat-up and a hold is fitted and tuned, with no flag but its name.
The logged gains are then replayed on the model, through the longest climb to the temperature that
was tuned for, and compared with the log. With --across, the folder is of one printer, and each
model predicts the heat-ups that ran under other gains than its own.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from logged_heat_ups import Figures, calibration_miss, heat_ups, replayed

import tuner

OVERSHOOT_MISS, TIME_MISS = 1.0, 0.1
"""A replay agrees within so many °C of overshoot, and this share of the time to temperature."""

CALM_RIPPLE = 0.5
"""In °C, as a standard deviation. A loop that holds its target within this is plainly stable."""

SERVED, AGREEING = 0.95, 0.9
"""The shares of heaters that must get an answer, and of replays that must agree."""


class Replay(NamedTuple):
    logged: Figures
    replayed: Figures

    @property
    def overshoot_miss(self):
        return abs(self.replayed.overshoot - self.logged.overshoot)

    @property
    def time_miss(self):
        return abs(self.replayed.time / self.logged.time - 1)

    @property
    def agrees(self):
        return self.overshoot_miss <= OVERSHOOT_MISS and self.time_miss <= TIME_MISS

    def __str__(self):
        pairs = zip(Figures._fields, self.logged, self.replayed, strict=True)
        shown = ", ".join(f"{name} {log:.3g} / {model:.3g}" for name, log, model in pairs)
        return shown if self.agrees else f"{shown} MISS"


class Result(NamedTuple):
    """`answer` is the verdict's grade, or the error. `replay` is None if no PID ran."""

    name: str
    answer: str
    is_served: bool
    is_falsely_unstable: bool
    replay: Replay | None
    calibration_miss: float | None


def fitted(path, heater):
    """The model, or None where the log is refused."""
    try:
        model = tuner.fit(path, heater=heater)
    except ValueError:
        return None
    return model if model.structure == "printer" and not model.refusal else None


def judged(path, heater, climbs):
    model, is_served = None, False
    try:
        design = tuner.tune(model := tuner.fit(path, heater=heater))
        answer, is_served = tuner.verdict(design).grade, True
        if design.current and not design.current.metrics:
            answer += ", and the gains in use are unstable"
    except (ValueError, tuner.InfeasibleError) as error:
        answer = str(error)
    under_pid, replay, miss = [each for each in climbs if each.gains], None, None
    if under_pid and model and model.structure == "printer":
        chosen = max(under_pid, key=lambda each: (each.target == model.move[1], each.climb))
        replay = Replay(chosen.logged, replayed(chosen, model))
        miss = calibration_miss(chosen, model)
    elif under_pid:
        replay = Replay(under_pid[0].logged, Figures(np.inf, np.inf, np.inf))
    is_calm = any(each.logged.ripple < CALM_RIPPLE for each in under_pid)
    is_falsely_unstable = is_calm and "unstable" in answer
    return Result(f"{path.name} {heater}", answer, is_served, is_falsely_unstable, replay, miss)


def of_log(path):
    return [judged(path, heater, climbs) for heater, climbs in heat_ups(path).items()]


def across(paths):
    """Each run's model, on each heat-up of the same heater that ran under other gains."""
    logged = [(path, *pair) for path in paths for pair in heat_ups(path).items()]
    for path, heater, own in logged:
        if not (model := fitted(path, heater)):
            continue
        for other, _, climbs in (each for each in logged if each[1] == heater):
            for climb in climbs:
                if climb.gains and climb.gains not in {each.gains for each in own}:
                    name = f"{path.name} {heater}, on {other.name} to {climb.target:g} °C"
                    yield name, Replay(climb.logged, replayed(climb, model))


def replay_row(replays):
    overshoot = [each.overshoot_miss for each in replays]
    time = [each.time_miss for each in replays]
    ripple = np.median([[each.logged.ripple, each.replayed.ripple] for each in replays], axis=0)
    return (
        f"Of {len(replays)} replays, {sum(each.agrees for each in replays)} agree: "
        f"{sum(miss <= OVERSHOOT_MISS for miss in overshoot)} in overshoot (median miss "
        f"{np.median(overshoot):.2f} °C), and {sum(miss <= TIME_MISS for miss in time)} in time "
        f"(median miss {np.median(time):.1%}). The median ripple is {ripple[0]:.2f} °C in the "
        f"logs, and {ripple[1]:.2f} °C replayed."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--across", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    paths = sorted(path for path in given.folder.iterdir() if ".log" in path.name)
    if given.across:
        named = list(across(paths))
        print(*(f"{name}: {replay}" for name, replay in named), sep="\n")
        replays, is_met = [replay for _, replay in named], True
    else:
        with ProcessPoolExecutor(given.jobs) as pool:
            results = [result for each in pool.map(of_log, paths) for result in each]
        print(*(f"{each.name}: {each.answer}; {each.replay}" for each in results), sep="\n")
        served = sum(each.is_served for each in results)
        kept = sum(each.answer.startswith("keep your gains") for each in results)
        unstable = sum(each.is_falsely_unstable for each in results)
        print(
            f"Of {len(results)} heaters in {len(paths)} logs, {served} are answered, {kept} "
            f'of them with "keep your gains". {unstable} that hold calmly are called unstable.'
        )
        if misses := [each.calibration_miss for each in results if each.calibration_miss]:
            print(
                f"On the models of {len(misses)} calibrated heaters, PID_CALIBRATE finds a Kp that "
                f"misses the owner's by {np.median(np.abs(misses)):.0%} in the median, and by "
                f"{np.quantile(np.abs(misses), 0.9):.0%} or less for nine in ten."
            )
        replays = [each.replay for each in results if each.replay]
        is_met = served >= SERVED * len(results) and not unstable
    if not replays:
        sys.exit(f"{given.folder} holds no heat-up under a PID to replay.")
    print(replay_row(replays))
    sys.exit(int(not is_met or np.mean([each.agrees for each in replays]) < AGREEING))


if __name__ == "__main__":
    main()
