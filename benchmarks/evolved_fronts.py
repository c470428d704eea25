"""Fronts from one MOCA search, against a whole tuning under each point's own limits."""

import sys
import time

import numpy as np

import tuner

CASES = {
    "tanks": {"plant": "tanks", "limits": (0, 10), "setpoints": [3, 6], "delay": 4, "goal": "load"},
    "lead-lag": {"plant": "exp(-0.5*s)/(s+1)^3", "controller": "lead-lag", "goal": "load"},
    "smith": {"plant": "exp(-4*s)/(s+1)^2", "controller": "smith", "period": 0.2, "goal": "load"},
}


def compare(plant, every=1, **options):
    """Each point's load IAE over its own tuning's, and the time of the front over theirs."""
    start = time.process_time()
    points = tuner.tune(plant, pareto=True, **options).front.points
    middle = time.process_time()
    ratios = [
        point.metrics.load_iae
        / tuner.tune(
            plant, ms=point.ms_limit, max_noise_gain=point.metrics.noise_gain, **options
        ).metrics.load_iae
        for point in points[::every]
    ]
    return ratios, (middle - start) / (time.process_time() - middle)


if __name__ == "__main__":
    print("| Case | Points | Median | Worst | Time |\n|---|--:|--:|--:|--:|")
    for name in sys.argv[1:] or CASES:
        tuner.tune(**CASES[name])  # Compiled before it is timed.
        ratios, share = compare(**CASES[name])
        figures = f"{np.median(ratios):.3f} | {max(ratios):.3f} | {share:.2f}"
        print(f"| {name} | {len(ratios)} | {figures} |", flush=True)
