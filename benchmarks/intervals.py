"""How often the 95% intervals cover the truth, on simulated logs with coloured noise."""

import numpy as np
import scipy.signal

import tuner


def coloured_log(seed):
    """A random first-order plant and steps. The noise is white, plus an AR(1) of 0.5 to 0.95."""
    rng = np.random.default_rng(seed)
    truth = {
        "gain": rng.uniform(0.5, 2),
        "time_constant": rng.uniform(20, 60),
        "delay": rng.uniform(4, 15),
        "offset": 21.0,
    }
    time = np.arange(800.0)
    drive, output = np.zeros(800), np.full(800, truth["offset"])
    for at, size in ((60, 10), (350, -6), (600, 4))[: 1 + seed % 3]:
        since = np.maximum(time - at - truth["delay"], 0)
        drive[at:] += size
        output += size * truth["gain"] * (1 - np.exp(-since / truth["time_constant"]))
    carry = rng.uniform(0.5, 0.95)
    slow = scipy.signal.lfilter([np.sqrt(1 - carry**2)], [1, -carry], rng.normal(size=1300))[500:]
    return (time, drive, output + 0.25 * slow + 0.1 * rng.normal(size=800)), truth


def coverage(logs):
    hits = []
    for seed in range(logs):
        log, truth = coloured_log(seed)
        found = tuner.fit(log, model="fopdt").intervals
        hits.append([found[name][0] <= value <= found[name][1] for name, value in truth.items()])
    return dict(zip(truth, np.mean(hits, axis=0), strict=True))


if __name__ == "__main__":
    for name, share in coverage(200).items():
        print(f"{name:14} {share:.1%} of 200 logs")
