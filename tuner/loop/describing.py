"""The PID that a fuzzy controller amounts to for a steady swing: its describing function."""

import math
from typing import Any

import numpy as np
from numba import njit

from firmware_bridge.laws import Floats
from firmware_bridge.laws.fuzzy import FuzzyLaw
from firmware_bridge.laws.pid import GAINS
from tuner.loop.lanes import (
    LANES,
    OPTIONS,
    SOURCE_STAMP,
    lanes_for,
    load,
    load_row,
    scratch_space,
    store,
)
from tuner.loop.tracing import traced


def equivalent_gains(
    law: FuzzyLaw, gains: np.ndarray, swings: np.ndarray, phases: int
) -> np.ndarray:
    """The native PID's gains, by swing and by candidate.

    A row of `swings` holds the setpoint, the error's amplitude and its rate's. The rules are odd,
    so `phases` points of half a cycle will do.
    """
    found = np.empty((len(swings), len(gains), len(GAINS)))
    gains = np.ascontiguousarray(gains, float)
    _kernel(law, swings, phases, gains, (0.0,) * gains.shape[1], found)
    return found


_coefficients = traced(lambda law, gains: law.coefficients(gains))


@traced
def _add(
    law: FuzzyLaw, coefficients: Floats, sums: Floats, swing: Floats, sine: Any, cosine: Any
) -> Floats:
    setpoint, error, rate = swing
    action, trim, _ = law.respond(coefficients, setpoint, error * sine, rate * cosine)
    terms = action * sine, action * cosine, trim * sine, trim * cosine
    return tuple(total + term for total, term in zip(sums, terms, strict=True))


@traced
def _as_pid(law: FuzzyLaw, gains: Floats, sums: Floats, swing: Floats, phases: Any) -> Floats:
    (tf, tt), (_, error, rate) = law.parts(gains).times, swing
    sizes = zip(sums, (error, rate, error, rate), strict=True)
    direct, braking, ki, integrated_rate = (2 * total / (phases * size) for total, size in sizes)
    # The integral of the rate is the error again, but through the rate's filter.
    return (
        direct + integrated_rate + ki * law.period,
        ki,
        braking - tf * integrated_rate,
        tf,
        1.0,
        tt,
    )


def _build(stamp: int) -> Any:
    @njit(cache=True, nogil=True, **OPTIONS)
    def describe(
        law: Any,
        swings: np.ndarray,
        phases: int,
        gains: np.ndarray,
        like: Floats,
        found: np.ndarray,
    ) -> None:
        _ = stamp
        four = (0.0, 0.0, 0.0, 0.0)
        at_law = len(four) * LANES
        scratch = scratch_space(len(four) + len(like))
        for block in range(0, len(gains), LANES):
            count = min(len(gains) - block, LANES)
            for lane in range(LANES):
                row = load_row(gains, (block + min(lane, count - 1)) * len(like), like)
                store(scratch, at_law + lane, _coefficients(law, row))
            for index in range(len(swings)):
                swing = load_row(swings, 3 * index, (0.0, 0.0, 0.0))
                for lane in range(LANES):
                    store(scratch, lane, four)
                for phase in range(phases):
                    angle = math.pi * (phase + 0.5) / phases
                    sine, cosine = math.sin(angle), math.cos(angle)
                    for lane in range(lanes_for(count)):
                        coefficients = load(scratch, at_law + lane, like)
                        sums = load(scratch, lane, four)
                        store(scratch, lane, _add(law, coefficients, sums, swing, sine, cosine))
                for lane in range(count):
                    row = load_row(gains, (block + lane) * len(like), like)
                    pid = _as_pid(law, row, load(scratch, lane, four), swing, phases)
                    for slot in range(len(pid)):
                        found[index, block + lane, slot] = pid[slot]

    return describe


_kernel = _build(SOURCE_STAMP)
