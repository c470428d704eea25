"""A second opinion on any gains, sharing no code with the product.

It builds the sampled closed loop as one matrix, takes stability from its eigenvalues, Ms from a
dense frequency grid, and the load IAE from a scalar simulation run to rest.
"""

import math

import numpy as np
import scipy.linalg
import scipy.signal
from numba import njit
from scipy.optimize import differential_evolution


def sample(num, den, delay, period):
    """x ← a·x + new·u[k − whole] + old·u[k − whole − 1] and y = c·x, behind a zero-order hold."""
    # Time is counted in periods, which keeps any plant well scaled.
    num, den = (np.array(p, float) / period ** np.arange(len(p))[::-1] for p in (num, den))
    scale = np.abs(num).max() / np.abs(den).max()
    a, b, c, _ = scipy.signal.tf2ss(num / np.abs(num).max(), den / np.abs(den).max())
    n = len(a)
    whole = math.floor(delay / period + 1e-9)
    part = max(delay / period - whole, 0.0)
    block = np.block([[a, b], [np.zeros((1, n + 1))]])
    late, early = scipy.linalg.expm(block * (1 - part)), scipy.linalg.expm(block * part)
    new, old = late[:n, n].copy(), late[:n, :n] @ early[:n, n]
    return late[:n, :n] @ early[:n, :n], new, old, c[0] * scale, whole


class Judge:
    def __init__(self, num, den, delay, period):
        self.period = period
        self.a, self.new, self.old, self.c, self.whole = sample(num, den, delay, period)

        angles = np.union1d(np.geomspace(1e-7, np.pi, 12000), np.linspace(1e-3, np.pi, 3000))
        self.z = z = np.exp(1j * angles)
        inputs = (self.new + self.old / z[:, None])[..., None]
        states = np.linalg.solve(z[:, None, None] * np.eye(len(self.a)) - self.a, inputs)[..., 0]
        self.response = states @ self.c * z**-self.whole

    def return_difference(self, kp, ki, kd, tf):
        h, z = self.period, self.z
        controller = kp + ki * h / (z - 1) + kd * (z - 1) / ((tf + h) * z - tf)
        return 1 + controller * self.response

    def ms(self, kp, ki, kd, tf):
        return float(1 / np.abs(self.return_difference(kp, ki, kd, tf)).min())

    def stable(self, kp, ki, kd, tf):
        """Nyquist's criterion: far cheaper than `radius` where the dead time is many periods."""
        poles = [*np.linalg.eigvals(self.a), *([1.0] if ki else [])]
        # With the open loop's poles cleared, each closed-loop pole inside adds half a turn.
        cleared = self.return_difference(kp, ki, kd, tf) * math.prod(self.z - p for p in poles)
        return round(np.angle(cleared[1:] / cleared[:-1]).sum() / np.pi) == len(poles)

    def radius(self, kp, ki, kd, tf, factor=1.0):
        """The largest closed-loop pole, with the loop gain multiplied by `factor`."""
        h, n = self.period, len(self.a)
        unit = np.eye(n + self.whole + 4)
        y, (previous, derivative, integral) = factor * self.c @ unit[:n], unit[-3:]
        derivative = (tf * derivative - kd * (y - previous)) / (tf + h)
        inputs = np.vstack([-kp * y + integral + derivative, unit[n:-3]])
        x = self.a @ unit[:n] + np.outer(self.new, inputs[-2]) + np.outer(self.old, inputs[-1])
        integral = integral - ki * h * y if ki else 0 * integral
        return np.abs(np.linalg.eigvals(np.vstack([x, inputs[:-1], y, derivative, integral]))).max()

    def load_iae(self, kp, ki, kd, tf):
        plant = self.a, self.new, self.old, self.c, self.whole
        return _load_iae(*plant, self.period, kp, ki, kd, tf)

    def best(self, ms, ranges, seed=0):
        """The least load IAE and its gains, from a long differential evolution.

        `ranges` bound kp and ki, then for PID kd. The filter is searched too.
        """
        sign = np.sign(ranges[0][0])

        def gains(x):
            kp, ki, *rest = sign * np.exp(x)
            return (kp, ki, rest[0], abs(rest[1]) * rest[0] / (10 * kp)) if rest else (kp, ki, 0, 0)

        def cost(x):
            if (peak := self.ms(*gains(x))) > ms:
                return 1e3 + min(peak, 1e3) + 1e4 * (self.radius(*gains(x)) >= 1)
            if (radius := self.radius(*gains(x))) >= 1:
                return 1e5 * radius
            return math.log(self.load_iae(*gains(x)))

        bounds = np.log(np.abs([*ranges, (1, 100)] if len(ranges) == 3 else ranges))
        found = differential_evolution(
            cost, bounds, popsize=20, maxiter=400, tol=0, atol=1e-5, polish=False, seed=seed
        )
        return math.exp(found.fun) if found.fun < 1e3 else math.inf, gains(found.x)


@njit(cache=True)
def _load_iae(a, new, old, c, whole, h, kp, ki, kd, tf):
    x, following = np.zeros(len(a)), np.zeros(len(a))
    inputs = np.zeros(whole + 2)
    integral = derivative = previous = total = checked = 0.0
    for k in range(3_000_000):
        y = 0.0
        for i in range(len(x)):
            y += c[i] * x[i]
        derivative = (tf * derivative - kd * (y - previous)) / (tf + h)
        inputs[k % len(inputs)] = -kp * y + integral + derivative + 1.0
        integral, previous, total = integral - ki * h * y, y, total + h * abs(y)
        newer, older = inputs[(k - whole) % len(inputs)], inputs[(k - whole - 1) % len(inputs)]
        for i in range(len(x)):
            following[i] = new[i] * newer + old[i] * older
            for j in range(len(x)):
                following[i] += a[i, j] * x[j]
        x, following = following, x
        if k % 2000 == 1999:
            if total - checked < 1e-8 * total and abs(integral + 1) < 1e-5:
                break
            checked = total
    return max(total, 1 / abs(ki))  # No stable loop does better than 1/ki.
