"""All six methods on tuning, on fitting, and in 30 dimensions."""

import time

import batch
import numpy as np
import search_problems as problems
from reference_data import FLAGS, LOGS, pid_batch
from search_rivals import OURS, solve

import tuner

FITTED = ("tclab_three_steps.csv", "daisy_hair_dryer.dat", "esp32_motor_speed.csv")
WIDE = ("ellipsoid", "Rosenbrock", "unrotated Rastrigin")


def tuning(method):
    """Load IAE over the reference's, for PID on every seventh plant of the batch."""
    ratios, _, _, seconds = np.transpose([batch.score(p, "pid", method) for p in pid_batch()[::7]])
    return np.median(ratios), ratios.max(), np.median(seconds)


def fitting(method):
    start = time.process_time()
    errors = [tuner.fit(LOGS / name, optimizer=method, **FLAGS[name]).rmse for name in FITTED]
    return np.array(errors), time.process_time() - start


def unpolished_fit(method):
    """The six parameters of a frequency-modulated sound, which has many false minima."""
    runs = (solve(method, lambda x: problems.fms(1.27 * x), 6, 20_000, seed) for seed in range(11))
    return np.median([costs.min() for costs in runs])


def wide(method):
    errors = {name: [] for name in WIDE}
    for instance in range(3):
        for name, n, function in problems.comparison_suite(instance, sizes=[30]):
            if name in WIDE:
                errors[name].append(solve(method, function, n, 1000 * n, instance).min())
    return [np.median(found) for found in errors.values()]


if __name__ == "__main__":
    fitting("ga")  # Compiling is not timed.
    tuned = {method: tuning(method) for method in OURS}
    fitted = {method: fitting(method) for method in OURS}
    best = np.min([errors for errors, _ in fitted.values()], axis=0)
    print("| Method | Tuning, median | worst | time | Logs, worst RMSE | time | FMS |", end=" ")
    print(" | ".join(WIDE), "|\n" + "|---" * 10 + "|")
    for method in OURS:
        (median, worst, seconds), (errors, taken) = tuned[method], fitted[method]
        cells = [f"{median:.3f}", f"{worst:.3f}", f"{seconds / tuned['auto'][2]:.1f}×"]
        cells += [f"{(errors / best).max():.3f}", f"{taken / fitted['auto'][1]:.1f}×"]
        cells += [f"{error:.3g}" for error in (unpolished_fit(method), *wide(method))]
        print(f"| `{method}` |", " | ".join(cells), "|", flush=True)
