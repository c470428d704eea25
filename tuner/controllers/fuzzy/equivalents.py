"""The PID that fuzzy rules amount to for a steady swing: their describing function.

A loop that passes with these is not proved stable. They keep a gentle centre from hiding high gain.
"""

import functools

import numpy as np

from firmware_bridge.fuzzy.law import FuzzyLaw, Mamdani, Sugeno
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import MAX_DERIVATIVE_GAIN, Gains
from tuner.designs.evaluation.problem import Problem
from tuner.loop.feedback import Feedback, feedback
from tuner.loop.tabulation import Tabulation
from tuner.results.fuzzy import Equivalent


def _cycles(swings: np.ndarray, phases: int) -> np.ndarray:
    """Sample each swing, a sinusoid given by its setpoint, its error's amplitude and its rate's.

    The rules are odd, so `phases` points of half a cycle will do.
    """
    angles = np.pi * (np.arange(phases) + 0.5) / phases
    waves, sizes = np.column_stack([np.sin(angles), np.cos(angles)]), swings[:, None, 1:]
    setpoints = np.repeat(swings[:, None, :1], phases, axis=1)
    return np.concatenate([setpoints, sizes * waves, 2 * waves / (phases * sizes)], axis=-1)


def _first_harmonics(law: FuzzyLaw, values: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Return the first harmonics of the rules' direct action and of their integrated trim.

    Each has a part in phase with the error, and one with its rate. They do not depend on tf.
    """
    sums = _harmonics(law.inference, law.side, len(law.levels))(law.settings, values, cycles)
    return sums.transpose(2, 0, 1)


def _as_pid(law: FuzzyLaw, values: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """Return the native PID's gains that have these first harmonics, by swing and candidate."""
    (direct, braking, ki, integrated_rate), (tf, tt) = harmonics, values.T[:2]
    # The integral of the rate is the error again, but through the rate's filter.
    gains = (
        direct + integrated_rate + ki * law.period,
        ki,
        braking - tf * integrated_rate,
        tf,
        1,
        tt,
    )
    return np.stack(np.broadcast_arrays(*gains), axis=-1)


@functools.cache
def _harmonics(inference: Sugeno | Mamdani, side: int, levels: int) -> Tabulation:
    def terms(settings: Floats, values: Floats, entry: Floats) -> Floats:
        law, (*swing, sine, cosine) = shape.having(period=settings[0], levels=settings[3:]), entry
        action, trim, _ = law.respond(law.coefficients(values), *swing)
        return action * sine, action * cosine, trim * sine, trim * cosine

    shape = FuzzyLaw(inference=inference, levels=(0.0,) * levels, side=side)
    return Tabulation(terms, len(shape.settings), len(shape.parameters), 5)


class Equivalents:
    """The describing function of fuzzy rules, as equivalent PID gains.

    It is taken for sinusoids of each amplitude, at each frequency, on each of the `pid` problem's
    models.
    """

    def __init__(
        self,
        pid: Problem,
        law: FuzzyLaw,
        amplitudes: np.ndarray,
        frequencies: np.ndarray,
        rate: float,
        phases: int,
    ) -> None:
        self._pid, self._law, self._amplitudes = pid, law, amplitudes
        # Without a schedule, the gains are the same at every setpoint.
        levels = np.clip([point.output for point in pid.spec.models], law.levels[0], law.levels[-1])
        setpoints, self._groups = np.unique(levels, return_inverse=True)
        # The first probe gives the margins: the smallest swing, at the middle frequency.
        grid = np.meshgrid(setpoints, amplitudes, np.roll(frequencies, -1), indexing="ij")
        self._swings = np.stack([*grid[:2], np.minimum(grid[1] * grid[2], rate)], axis=-1)
        self._cycles = _cycles(self._swings.reshape(-1, 3), phases)

    def __call__(self, values: np.ndarray) -> Feedback:
        return self._feedback(self.gains(values))

    def gains(self, values: np.ndarray) -> np.ndarray:
        """Return the equivalent PID gains, by setpoint, probing sinusoid and candidate."""
        return self._gains(values, _first_harmonics(self._law, values, self._cycles))

    def filtered(self, values: np.ndarray) -> tuple[np.ndarray, Feedback]:
        """Return the candidates with a long enough derivative filter, and their feedback.

        Its tf is raised to the least that a PID may have, for the equivalent gains of any sinusoid.
        """
        harmonics, values = _first_harmonics(self._law, values, self._cycles), values.copy()
        direct, braking, ki, integrated_rate = harmonics
        kp = direct + integrated_rate + ki * self._law.period + 1e-300
        # The equivalent kd is itself linear in tf.
        least = braking / kp / np.maximum(MAX_DERIVATIVE_GAIN + integrated_rate / kp, 1e-3)
        tf = values[:, self._law.filter_at]
        np.maximum(tf, (1 - 1e-9) * least.max(axis=0), out=tf)
        return values, self._feedback(self._gains(values, harmonics))

    def _gains(self, values: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
        found = _as_pid(self._law, values, harmonics)
        return found.reshape(len(self._swings), -1, *found.shape[1:])

    def _feedback(self, gains: np.ndarray) -> Feedback:
        rows = feedback(self._pid.law, gains.reshape(-1, gains.shape[-1]))
        return list(rows.reshape(*gains.shape[:-1], -1)[self._groups])

    def table(self, values: np.ndarray) -> list[Equivalent]:
        """List a stable candidate's equivalent gains of highest Ms, by setpoint and amplitude."""
        spec, gains, found = self._pid.spec, self.gains(values[None]), self(values[None])
        rows: dict[tuple[float, float], Equivalent] = {}
        for at in spec.own_models:
            for probe, ms in enumerate(self._pid.grid(at).ms(found[at])[:, 0].tolist()):
                place = (
                    spec.models[at].output,
                    float(self._amplitudes[probe // self._swings.shape[2]]),
                )
                if place not in rows or ms > rows[place].ms:
                    pid = Gains(*gains[self._groups[at], probe, 0].tolist())
                    rows[place] = Equivalent(*place, *pid.terms, ms)
        return [rows[place] for place in sorted(rows)]
