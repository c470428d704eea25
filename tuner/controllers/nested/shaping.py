"""Tuning a drive's loops one at a time, from the inside out, on their frequency responses.

Each loop gets the most integral gain, or without an integral the most gain, that keeps within
limits on its sensitivity Ms and its complementary sensitivity Mt. That is the MIGO design of Åström
and Hägglund (Advanced PID Control, 2006, ch. 6), on the plant with the loops inside it closed.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.pid import MAX_DERIVATIVE_GAIN
from firmware_bridge.messages import option
from plants.sampling import SampledPlant, sample
from tuner.controllers.nested.problem import CascadeProblem, links_of
from tuner.designs.base.blocks import Named
from tuner.designs.request.defaults import NOISE_SHARE
from tuner.errors import InfeasibleError

INNER_SHARES = 0.9, 0.75, 0.6, 0.45
"""The shares of the allowed Ms − 1 that an inner loop may take. Every combination is tried.

The rest is left to the loops round them. Below the least, an inner loop is needlessly slow.
"""

FLAT_MT = 1.02
"""The limit on Mt for a loop that need not overshoot: a current loop, or one with no integral."""

INTEGRAL_MT = 0.15
"""How far Mt may exceed 1 where an integral meets an integrating plant, which forces a peak.

More would buy little against a load, and take gain from the position loop round it.
"""

GRID_SLACK = 0.995
"""The share of the limit on Ms that is used, since a peak may lie between two frequencies."""

_DEPTH, _FREQUENCIES = 30.0, 160
"""The grid starts this factor below the outermost critical frequency, clear of friction's band."""

_GAIN_STEP, _RESETS, _RATES = 1.06, 64, (0.01, 0.03, 0.08, 0.2)
"""The candidates: the ratio of neighbouring gains, the number of Ti's, and each Td/Ti."""

_WEIGHTS = np.linspace(1, 0.5, 101)
"""The setpoint weights. At a half, the slow pole has met the quick one."""

_SCREENED, _CHECKED = 512, 32
"""How many candidates are tried at once by themselves, and how many then with the other loops."""


class ClosedLoops(NamedTuple):
    """The loops that are closed so far.

    `gains` has a row for each, from the innermost: kp, ki, kd, tf and b. `noise` is how far the
    sensors' noise moves the actuator.
    """

    gains: tuple[np.ndarray, ...] = ()
    noise: float = 0.0

    @property
    def firmness(self) -> float:
        """The outermost loop's ki, or for a P loop its stiffness through the next loop in."""
        (inner, *_, weight), (kp, ki, *_) = self.gains[-2:]
        return float(abs(ki or kp * inner * weight))

    @property
    def named(self) -> Named:
        """The parameters by name. With tt at b·Ti, an integral is an observer of the load."""
        found: Named = {}
        for at, (kp, ki, kd, tf, b) in enumerate(np.array(self.gains[::-1]).tolist(), 1):
            own = {"kp": kp, "ki": ki, "kd": kd, "tf": tf, "b": b, "tt": b * kp / ki if ki else 1.0}
            found |= {f"{name}_{at}": value for name, value in own.items()}
        return found


def shaped_loops(problem: CascadeProblem) -> Named:
    """Return every loop's gains by name: those that leave the outermost loop the firmest."""
    shaper, found = _Shaper(problem), [ClosedLoops()]
    for at in reversed(range(len(problem.layout.terms))):
        shares = INNER_SHARES if at else (1.0,)
        tried = (shaper.closing(at, inside, share) for inside in found for share in shares)
        found = [closed for closed in tried if closed]
    if not found:
        raise InfeasibleError(
            "No gains keep every loop of the drive within an Ms of "
            f"{problem.spec.requirements.ms:g}. Check the order of {option('output')}, from the "
            f"outermost, or give a higher {option('ms')}, shorter periods or other types of loop."
        )
    return max(found, key=lambda each: each.firmness).named


class _Shaper:
    def __init__(self, problem: CascadeProblem) -> None:
        self._problem, spec, ages = problem, problem.spec, problem.staleness
        slowest = links_of(spec)[0].later(ages[0] + spec.period).critical_frequency
        self._frequencies = np.geomspace(slowest / _DEPTH, math.pi / spec.period, _FREQUENCIES)
        self._sampled = [
            [
                sample(link.later(spec.latency + age), spec.period)
                for link, age in zip(links_of(spec, model), ages, strict=True)
            ]
            for model in range(len(spec.models))
        ]
        self._links = np.array([self._links_at(self._frequencies, row) for row in self._sampled])

    def closing(self, at: int, inside: ClosedLoops, share: float) -> ClosedLoops | None:
        """Close one more loop, which may take this `share` of Ms − 1. None if no gains will do."""
        layout, spec = self._problem.layout, self._problem.spec
        terms, room = layout.terms[at], GRID_SLACK * spec.requirements.ms - 1
        reach, others = self._through(inside, self._frequencies, self._links.swapaxes(0, 1))
        plant = (reach / (1 + sum(others)))[0]
        gains = self._candidates(terms, plant, self._sign(at))
        noises, is_quiet = self._noises(at, inside, gains, share)
        gains, noises = gains[is_quiet], noises[is_quiet]
        is_flat = "i" not in terms or (layout.has_current and not others)
        peaks = 1 + share * room, FLAT_MT if is_flat else 1 + share * INTEGRAL_MT
        most = (1 + (1 + share) / 2 * room) * np.array(spec.allowances)

        for first in range(0, len(gains), _SCREENED):
            feedbacks = self._responses(gains[first : first + _SCREENED], self._frequencies)[1]
            is_good = _is_good_alone(loops := feedbacks * plant, *peaks)
            if at and "i" in terms:  # An inner loop that has no gain on the grid is as good as off.
                is_good &= np.abs(loops).max(axis=1) > 1
            good = np.flatnonzero(is_good)
            for batch in np.split(good, range(_CHECKED, len(good), _CHECKED)):
                peak = _worst_ms([feedbacks[batch, None] * reach, *others])
                if len(passing := first + batch[(peak <= most).all(axis=1)]):
                    row = gains[passing[0]]
                    row[-1] = 1.0 if is_flat else self._weight(row, inside)
                    return ClosedLoops((*inside.gains, row), noises[passing[0]])
        return None

    def _links_at(self, frequencies: np.ndarray, links: list[SampledPlant]) -> np.ndarray:
        return np.array([link.response(frequencies) for link in links])

    def _through(
        self, inside: ClosedLoops, frequencies: np.ndarray, links: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the response from the next loop's output to its reading, with no loop closed.

        Also return each of the inner loops' part of the loop gain at the actuator.
        """
        path, parts = 1.0, []
        for row, link in zip(inside.gains, links[::-1], strict=False):
            (own,), (feedback,) = self._responses(row[None], frequencies)
            parts.append(path * feedback * link)
            path = path * own
        return path * links[-1 - len(parts)], parts

    def _weight(self, row: np.ndarray, inside: ClosedLoops) -> float:
        """Return the setpoint weight b whose zero cancels the integral's slow closed-loop pole.

        The loop then follows its setpoint as a P loop with no load would, without a tail.
        """
        kp, ki, *_ = row
        if self._problem.spec.requirements.target != "native":
            return 1.0
        decays = 1j * ki / (kp * _WEIGHTS)  # As frequencies, these are the real poles −ki/(b·kp).
        with np.errstate(all="ignore"):
            reach, others = self._through(inside, decays, self._links_at(decays, self._sampled[0]))
            loop = self._responses(row[None], decays)[1][0] * reach / (1 + sum(others))
        return float(_WEIGHTS[np.argmin(np.nan_to_num(np.abs(1 + loop), nan=np.inf))])

    def _sign(self, at: int) -> float:
        """Return the sign of a loop's gains, from its own link over the next one in.

        At the first peak of that, neither back EMF nor lag has turned the phase far.
        """
        own, *inner = self._links[0, at:]
        ratio = own / inner[0] if inner else own
        peak = ratio[np.argmax(np.diff(np.abs(ratio)) < 0)]
        return float(np.sign((peak * np.exp(0.25j * math.pi)).real))

    def _candidates(self, terms: str, plant: np.ndarray, sign: float) -> np.ndarray:
        """Return rows of kp, ki, kd, tf and b, the firmest first."""
        sizes, frequencies = np.abs(plant), self._frequencies
        lag = np.unwrap(np.angle(1j * sign * plant)) - math.pi / 2
        weakest = sizes[: np.argmax(np.append(lag, -np.inf) < -1.25 * math.pi) + 1].min()
        steps = np.arange(-math.log(100 * sizes.max()), -math.log(weakest), math.log(_GAIN_STEP))
        resets = np.geomspace(1 / frequencies[-1], 3 / frequencies[0], _RESETS)
        kp, reset, rate = (
            each.ravel()
            for each in np.meshgrid(
                sign * np.exp(steps),
                resets if "i" in terms else [math.inf],
                _RATES if "d" in terms else [0.0],
            )
        )
        td = rate * reset if "d" in terms else rate
        rows = np.column_stack(
            [kp, kp / reset, kp * td, td / MAX_DERIVATIVE_GAIN, np.ones_like(kp)]
        )
        return rows[np.argsort(-np.abs(rows[:, int("i" in terms)]), kind="stable")]

    def _responses(
        self, gains: np.ndarray, frequencies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the native PID's responses to its setpoint and, negated, to its reading."""
        (kp, ki, kd, tf, b), h = gains.T[:, :, None], self._problem.spec.period
        change = -np.expm1(-1j * h * frequencies)
        integral = ki * (h * (1 - change) / change)
        derivative = kd * change / (h + tf * change) if kd.any() else 0.0
        return b * kp + integral, kp + derivative + integral

    def _noises(
        self, at: int, inside: ClosedLoops, gains: np.ndarray, share: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the candidates' noise gains, and whether each is quiet enough.

        Noise may move an inner setpoint by the same share of its range as it may the actuator.
        """
        spec, bounds = self._problem.spec, self._problem.layout.bounds[at:]
        asked, (kp, _, kd, tf, _) = spec.requirements, np.abs(gains.T)
        own = spec.nominal.dynamics.noises[at] * (kp + kd / (tf + spec.period))  # type: ignore[attr-defined]
        noises = inside.noise + math.prod(abs(row[0] * row[-1]) for row in inside.gains) * own
        is_quiet = noises <= share * GRID_SLACK * (asked.max_noise_gain or math.inf)
        if bounds and asked.noise:
            is_quiet &= asked.noise * own <= NOISE_SHARE * (bounds[0].high - bounds[0].low)
        return noises, is_quiet


def _is_good_alone(loops: np.ndarray, ms: float, mt: float) -> np.ndarray:
    """Return whether each open-loop response is stable when closed, and within Ms and Mt."""
    distances = np.abs(1 + loops)
    good = (distances.min(axis=1) >= 1 / ms) & ((np.abs(loops) / distances).max(axis=1) <= mt)
    # Nyquist's criterion: 1 + L lags by under 270° at first, and must end where it has no lag.
    turned = np.unwrap(np.angle(1j * (1 + loops[good])))[:, -1] - math.pi / 2
    good[good] = np.abs(turned) < math.pi
    return good


def _worst_ms(terms: list[np.ndarray]) -> np.ndarray:
    """Return the peak sensitivity over the actuator and each sensor, with the others closed."""
    total = 1 + sum(terms)
    tops = np.max([np.abs(total - term) for term in terms], axis=0)
    return (np.maximum(tops, 1.0) / np.abs(total)).max(axis=-1)
