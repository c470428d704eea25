"""The 133 plants of the Åström–Hägglund batch, tuned for load at Ms 1.4, beside the references.

IAE, Ms and stability come from the independent simulator, not from the product.
"""

import sys
import time

import control
import numpy as np
from judge import Judge
from reference_data import pid_batch

import tuner


def score(plant, controller, optimizer):
    """IAE over the reference's, true Ms, the largest closed-loop pole, and seconds to tune."""
    start = time.perf_counter()
    design = tuner.tune(
        control.tf(plant["num"], plant["den"]),
        delay=plant["delay"],
        period=plant["dt"],
        controller=controller,
        goal="load",
        optimizer=optimizer,
    )
    seconds = time.perf_counter() - start
    judge = Judge(plant["num"], plant["den"], plant["delay"], plant["dt"])
    gains = design.controller.gains[:4]
    ratio = judge.load_iae(*gains) / plant[controller]["iae"]
    return ratio, judge.ms(*gains), judge.radius(*gains), seconds


if __name__ == "__main__":
    print("optimizer law  best ratio  median   worst  within 5%  worst Ms  stable  median time")
    for optimizer in sys.argv[1:] or ("auto", "cacm", "ga"):
        for controller in ("pi", "pid"):
            ratios, ms, radii, seconds = np.transpose(
                [score(plant, controller, optimizer) for plant in pid_batch()]
            )
            print(
                f"{optimizer:9} {controller:4} {ratios.min():10.4f} {np.median(ratios):7.4f} "
                f"{ratios.max():7.4f} {np.mean(ratios <= 1.05):10.0%} {ms.max():9.4f} "
                f"{(radii < 1).sum():7} {np.median(seconds):10.3f} s",
                flush=True,
            )
