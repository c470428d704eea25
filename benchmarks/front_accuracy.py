"""The IAE–Ms front of `tune --pareto` on ten plants of the batch, against single tunings.

The front is every point that no other beats on both load IAE and Ms, as the independent simulator
measures them. Each is compared with a tuning from another seed, limited to that point's own Ms.
"""

from functools import partial

import control
import numpy as np
from judge import Judge
from reference_data import pid_batch

import tuner


def compare(plant, controller="pid"):
    """The count of all points; on the IAE–Ms front, IAE ratios; and the ratio to the reference."""
    system, delay, period = control.tf(plant["num"], plant["den"]), plant["delay"], plant["dt"]
    tune = partial(
        tuner.tune, system, delay=delay, period=period, controller=controller, goal="load"
    )
    judge = Judge(plant["num"], plant["den"], delay, period)
    points = tune(pareto=True).front.points
    gains = [point.controller.gains[:4] for point in points]
    scores = np.array([(judge.load_iae(*each), judge.ms(*each)) for each in gains])
    ratios = [
        iae / judge.load_iae(*tune(ms=ms, seed=1).controller.gains[:4])
        for iae, ms in scores
        if not (scores < [iae, ms]).all(axis=1).any()
    ]
    least = scores[scores[:, 1] <= 1.4, 0].min()
    return len(points), np.array(ratios), least / plant[controller]["iae"]


if __name__ == "__main__":
    print("plant  points  on IAE–Ms  least ratio  greatest  to the reference at 1.4")
    for index in range(3, 133, 13):
        count, ratios, anchored = compare(pid_batch()[index])
        print(
            f"{index:5} {count:7} {len(ratios):10} {ratios.min():12.4f} {ratios.max():9.4f} "
            f"{anchored:9.4f}",
            flush=True,
        )
