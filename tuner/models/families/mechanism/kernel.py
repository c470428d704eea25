"""A mechanism's motion under a logged voltage, with friction that sticks."""

import math

import numpy as np

from tuner.jit import jitted


@jitted()
def motion(
    time: np.ndarray, drive: np.ndarray, constants: np.ndarray, x: float, v: float, stop: float
) -> np.ndarray:
    """Simulate a mechanism from position `x` and speed `v`; return a row of each over time.

    It is exact but for gravity's change with the angle. Until it first moves, the mechanism leans
    on a stop on the side that `stop` gives the sign of.
    """
    ks, kv, ka, delay, kg, horizontal, radians = constants
    path, lag = np.empty((2, len(time))), ka / kv
    now, acting = time[0] + delay * (v == 0), 0
    for row in range(len(time)):
        while now < time[row]:
            while acting + 1 < len(time) and time[acting + 1] + delay <= now:
                acting += 1
            until = min(time[row], time[min(acting + 1, len(time) - 1)] + delay)
            span = until - now
            push = drive[acting] - kg * math.cos(radians * (x + v * span / 2 - horizontal))
            for _ in range(2):  # It may halt within the span, and then turn back.
                way = math.copysign(1.0, v if v else push)
                if v == 0 and (abs(push) <= ks or way == stop):
                    break
                final, stop = (push - ks * way) / kv, 0.0
                halt = lag * math.log1p(-v / final) if final * way < 0 else math.inf
                moving = min(span, halt)
                gained = (v - final) * math.expm1(-moving / lag)
                x, v = x + final * moving - lag * gained, v + gained
                if halt >= span:
                    break
                v, span = 0.0, span - moving
            now = until
        path[0, row], path[1, row] = x, v
    return path
