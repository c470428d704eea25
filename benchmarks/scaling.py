"""What ten times the horizon or the candidates costs, in time and in memory.

A whole PI tuning of exp(−s)/(s+1) is timed at shorter and shorter periods, down to a dead time of
10,000 of them. Memory is the peak that Python, NumPy and the kernels hold.
`long_log.py` does the same for a log's rows. Last comes what a second thread gives the kernel.
"""

import time
import timeit
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import tuner
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

PLANT = "exp(-s)/(s+1)"


def least_seconds(job, rounds):
    seconds = []
    for _ in range(rounds + 1):  # The first may compile.
        began = time.process_time()
        job()
        seconds.append(time.process_time() - began)
    return min(seconds[1:])


def peak_megabytes(job):
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    print("dead time in periods   seconds  ratio  peak MB")
    before = np.nan
    for periods in (100, 1000, 10_000):

        def tune(period=1 / periods):
            return tuner.tune(PLANT, controller="pi", period=period)

        seconds = least_seconds(tune, 3)
        print(f"{periods:20,} {seconds:9.3f} {seconds / before:6.1f} {peak_megabytes(tune):8.1f}")
        before = seconds

    print("candidates             seconds  ratio")
    loop, before = Loop.linear(Pid(0.01, -2.0, 2.0), sample(parse_plant(PLANT), 0.01)), np.nan
    for count in (320, 3200, 32_000):
        gains = np.tile([0.4, 0.4, 0.0, 0.0, 1.0, 1.0], (count, 1))
        seconds = least_seconds(lambda g=gains: loop.totals(g, Stimulus(1.0, 0.0, 1.0), 2000), 10)
        print(f"{count:20,} {seconds:9.4f} {seconds / before:6.1f}")
        before = seconds

    print("candidates to a batch  time on two threads over one, in the median")
    with ThreadPoolExecutor(1) as pool:
        for count in (32, 320, 32_000):

            def half(rows=gains[: count // 2]):
                return loop.totals(rows, Stimulus(1.0, 0.0, 1.0), 2000)

            def alone(rows=gains[:count]):
                return loop.totals(rows, Stimulus(1.0, 0.0, 1.0), 2000)

            def shared(half=half):
                other = pool.submit(half)
                return half(), other.result()

            pairs = [[timeit.timeit(job, number=3) for job in (shared, alone)] for _ in range(21)]
            print(f"{count:20,} {np.median([two / one for two, one in pairs]):9.2f}")
