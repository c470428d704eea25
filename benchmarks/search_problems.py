"""Test problems for the optimizers. Each function maps rows of points to their costs."""

import numpy as np
from numba import njit


def sphere(x):
    return (x**2).sum(axis=-1)


def rastrigin(x):
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=-1)


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] - 1) ** 2).sum(axis=-1)


def griewank(x):
    return 1 + sphere(x) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[-1] + 1))).prod(axis=-1)


def schwefel(x):
    return sphere(x.cumsum(axis=-1))


def ef10(x):
    r = x**2 + np.roll(x, -1, axis=-1) ** 2
    return (r**0.25 * (1 + np.sin(50 * r**0.1) ** 2)).sum(axis=-1)


def ellipsoid(x):
    return x**2 @ np.logspace(0, 6, x.shape[-1])


def ackley(x):
    ripple = np.exp(np.cos(2 * np.pi * x).mean(axis=-1))
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=-1))) - ripple


def haupt(x):
    return x[..., 0] * np.sin(4 * x[..., 0]) + 1.1 * x[..., 1] * np.sin(2 * x[..., 1])


def _sound(x):
    a, b, c, d, e, f = x.T[..., None]
    angle = 2 * np.pi * np.arange(101) / 100
    return a * np.sin(b * angle + c * np.sin(d * angle + e * np.sin(f * angle)))


_SOUND = _sound(np.array([1, 5, -1.5, 4.8, 2, 4.9]))


def fms(x):
    return sphere(_sound(x) - _SOUND)


_ROWS = "5452954231 9711722669 3186974216 8373753995 9516342339 1231766333 1578147848 9386347181"
_SYSTEM = np.array([list(row) for row in f"{_ROWS} 8285387275 2122987441".split()], float)


def sle(x):
    return np.abs((x - 1) @ _SYSTEM.T).sum(axis=-1)


def sle_as_printed(x):
    return np.abs(((x - 1) @ _SYSTEM.T).sum(axis=-1))


_POWERS = np.append(np.linspace(-1, 1, 101), [-1.2, 1.2]) ** np.arange(9)[:, None]


def chebyshev(x):
    values = x @ _POWERS
    inside, ends = np.abs(values[..., :101]) - 1, 72.66066688 - values[..., 101:]
    return sphere(np.maximum(inside, 0)) + sphere(np.maximum(ends, 0))


TOP_PEAK = np.array([0.480704, 0.495582])


def peaks(layout):
    """1 − fitness on fifty peaks, of which one reaches 0.99."""
    centres = np.random.default_rng(layout).random((50, 2))
    centres[0] = TOP_PEAK
    return lambda x: _peaks(x, centres)


def feasible_boxes(layout):
    """Ten boxes, as (low, high) corners, that cover half of the square and lie 0.01 apart or more.

    The square is cut into ten cells, and each holds one box. The top peak lies inside a box.
    """
    rng = np.random.default_rng([layout, 1])
    while True:
        cells = [np.array([[0.0, 0.0], [1.0, 1.0]])]
        while len(cells) < 10:
            cells.sort(key=lambda cell: np.prod(cell[1] - cell[0]))
            one, other = cells[-1], cells[-1].copy()
            axis = np.argmax(one[1] - one[0])
            one[1, axis] = other[0, axis] = np.interp(rng.uniform(0.3, 0.7), [0, 1], one[:, axis])
            cells.append(other)
        low, high = np.transpose(cells, (1, 0, 2))
        sides = 0.5**0.5 * (high - low)
        low = low + 0.005 + rng.random((10, 2)) * (high - low - sides - 0.01)
        if ((low < TOP_PEAK) & (low + sides > TOP_PEAK)).all(axis=1).any():
            return low, low + sides


def constrained_peaks(layout):
    """The same, with the fitness less ten times the distance to the nearest feasible box."""
    free, (low, high) = peaks(layout), feasible_boxes(layout)

    def cost(x):
        outside = x[:, None] - np.clip(x[:, None], low, high)
        return free(x) + 10 * np.sqrt(sphere(outside).min(axis=1))

    return cost


@njit
def _peaks(x, centres):
    costs = np.empty(len(x))
    for row in range(len(x)):
        least, nearest = np.inf, 0
        for k in range(len(centres)):
            square = (x[row, 0] - centres[k, 0]) ** 2 + (x[row, 1] - centres[k, 1]) ** 2
            if square < least:
                least, nearest = square, k
        costs[row] = 1 - (1 - 0.9 * nearest / 49) * np.exp(-least / 0.02)
    return costs


@njit
def pid_itae(x):
    """A unit step on 1/(s+1)³ with 0.5 s of delay and an output within ±3, by Euler."""
    costs = np.zeros(len(x))
    for row in range(len(x)):
        kp, ki, kd = 10 ** (0.3 * x[row])
        first = second = y = previous = integral = 0.0
        outputs = np.zeros(205)
        for k in range(200):
            wanted = kp * (1 - y) + integral - kd * (y - previous) / 0.1
            outputs[k + 5] = min(max(wanted, -3.0), 3.0)
            integral += 0.1 * ki * (1 - y) * (abs(wanted) <= 3)
            costs[row] += 0.01 * k * abs(1 - y)
            previous, y = y, y + 0.1 * (second - y)
            second += 0.1 * (first - second)
            first += 0.1 * (outputs[k] - first)
    return costs


def dtlz(number, x):
    """Three objectives, scaled so that the true front's maxima are 1."""
    z = x[:, 2:] - 0.5
    if number in (1, 3):
        g = 100 * (1 + z**2 - np.cos(20 * np.pi * z)).sum(axis=1)
    else:
        g = (x[:, 2:] ** 0.1).sum(axis=1) if number == 6 else sphere(z)
    a, b = x[:, :2].T ** (100 if number == 4 else 1)
    if number == 1:
        return (1 + g[:, None]) * np.column_stack([a * b, a * (1 - b), 1 - a])
    if number >= 5:
        b = (1 + 2 * g * b) / (2 + 2 * g)
    a, b = a * np.pi / 2, b * np.pi / 2
    unit = np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
    return (1 + g[:, None]) * unit / dtlz_maxima(number)


def dtlz_maxima(number):
    return np.array([0.5] * 3 if number == 1 else [1, 1, 1] if number < 5 else [0.5**0.5] * 2 + [1])


def dtlz_box(number):
    return [(0, 1)] * (7 if number == 1 else 12)


def dtlz_front(number, side):
    """A dense sample of the true front, scaled like `dtlz`."""
    line = np.linspace(0, 1, side if number < 5 else side * side)
    a, b = np.meshgrid(line, line) if number < 5 else (line, line)
    x = np.full((a.size, 12), 0.5)
    x[:, 0], x[:, 1] = a.ravel(), b.ravel()
    return dtlz({1: 1, 5: 5, 6: 5}.get(number, 2), x)


def comparison_suite(instance, sizes=(3, 10, 30)):
    """(name, n, function on ±5) for 23 cases, shifted and rotated afresh for each instance."""
    shapes = {
        "sphere": sphere,
        "ellipsoid": ellipsoid,
        "Rastrigin": rastrigin,
        "unrotated Rastrigin": rastrigin,
        "Rosenbrock": lambda z: rosenbrock(0.4 * z + 1),
        "Ackley": lambda z: ackley(6.4 * z),
        "Griewank": lambda z: griewank(120 * z),
    }
    rng = np.random.default_rng(instance)
    for n in sizes:
        for name, shape in shapes.items():
            turn = np.eye(n) if "unrotated" in name else np.linalg.qr(rng.normal(size=(n, n)))[0]
            shift = rng.uniform(-3.5, 3.5, n)
            yield name, n, lambda x, f=shape, q=turn, o=shift: f((x - o) @ q)
    yield "FMS", 6, lambda x: fms(1.27 * x)
    yield "PID", 3, pid_itae
