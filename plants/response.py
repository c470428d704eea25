"""A linear plant's exact response to a held input, at any times and with any dead time."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

_APART = 1e-5
"""The least relative distance kept between poles, so that each is a mode of its own."""


def responses(
    poles: np.ndarray,
    delays: np.ndarray,
    powers: int,
    change_times: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """The responses of s^k·exp(−delay·s)/den(s) for k below `powers`, as [candidate, k, time].

    den has a candidate's row of `poles`, and is made of factors s and τs + 1. The input is 0
    until it takes each of its `levels` at the `change_times`. An unstable mode takes its one
    bounded solution, as it must in a loop that held it.
    """
    out = np.zeros((len(poles), powers, len(times)))
    _respond(poles.copy(), np.ascontiguousarray(delays), change_times, levels, times, out)
    return out


@njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
def _respond(
    poles: np.ndarray,
    delays: np.ndarray,
    change_times: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
    out: np.ndarray,
) -> None:
    mode, real_mode = np.empty(len(times), np.complex128), np.empty(len(times))
    for candidate in range(len(poles)):
        row = poles[candidate]
        scale = 1.0 + 0j
        for i in range(len(row)):
            for j in range(i):
                if row[i] == row[j] == 0:  # A second integrator leaks, too slowly to show.
                    row[i] = -1e-6 / (times[-1] - times[0])
                    scale /= -row[i]
                elif abs(row[i] - row[j]) < _APART * abs(row[j]):
                    row[i] = row[j] * (1 + 2 * _APART * (i - j))
        for i in range(len(row)):
            if row[i].imag < 0:
                continue  # Its conjugate counts twice.
            residue = (2.0 if row[i].imag else 1.0) * scale
            for j in range(len(row)):
                residue *= -row[j] if row[j] != 0 else 1.0 + 0j
                if j != i:
                    residue /= row[i] - row[j]
            pole, delay = row[i], delays[candidate]
            if pole.real > 0:
                _follow_back(pole, delay, change_times, levels, times, mode)
                _add(residue, pole, mode, out[candidate])
            elif pole.imag:
                _follow(pole, delay, change_times, levels, times, mode)
                _add(residue, pole, mode, out[candidate])
            else:  # Most poles are real, and real arithmetic is quicker.
                _follow(pole.real, delay, change_times, levels, times, real_mode)
                _add(residue.real, pole.real, real_mode, out[candidate])


@register_jitable
def _add(residue: complex, pole: complex, mode: np.ndarray, out: np.ndarray) -> None:
    """Add a mode's part to the response for each power of s."""
    for response in out:
        for k in range(len(mode)):
            response[k] += (residue * mode[k]).real
        residue *= pole


@register_jitable(error_model="numpy")
def _follow(
    pole: complex,
    delay: float,
    change_times: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
    mode: np.ndarray,
) -> None:
    """Fill `mode` with the exact solution of x' = pole·x + u, for a held and delayed input."""
    state = intake = other_intake = 0 * pole  # Real, for a real pole.
    level, now, change, k = 0.0, change_times[0], 0, 0
    # Even sampling gives the same two intervals over and over.
    span, other_span = 0.0, 0.0
    while k < len(times):
        sample = times[k] - delay
        changes = change < len(change_times) and change_times[change] <= sample
        interval = (change_times[change] if changes else sample) - now
        if interval > 0:
            if abs(interval - span) > 1e-10 * span:
                span, other_span, intake, other_intake = other_span, span, other_intake, intake
                if abs(interval - span) > 1e-10 * span:
                    span, x = interval, pole * interval
                    if abs(x.real) + abs(x.imag) < 1e-2:
                        series = 1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))
                        intake = interval * (1 + x * (0.5 + x * series))
                    else:
                        intake = (np.exp(x) - 1) / pole
            # Only one product waits for the state, which is what limits the loop's speed.
            state += intake * pole * state + intake * level
            now += interval
        if changes:
            level = levels[change]
            change += 1
        else:
            mode[k] = state
            k += 1


@register_jitable(error_model="numpy")
def _follow_back(
    pole: complex,
    delay: float,
    change_times: np.ndarray,
    levels: np.ndarray,
    times: np.ndarray,
    mode: np.ndarray,
) -> None:
    """Fill `mode` with an unstable mode's bounded solution, by solving it in reversed time.

    There the mode is stable. It starts from its equilibrium under the last level.
    """
    last, count = levels[-1], len(levels)
    changes, before, samples = np.empty(count), np.empty(count), np.empty(len(times))
    for j in range(count):
        changes[j] = -change_times[count - 1 - j]
        before[j] = (levels[count - 2 - j] if j < count - 1 else 0.0) - last
    for k in range(len(times)):
        samples[k] = -times[len(times) - 1 - k]
    backwards = np.empty(len(times), np.complex128)
    _follow(-pole, -delay, changes, before, samples, backwards)
    balance = -last / pole
    for k in range(len(times)):
        mode[k] = balance - backwards[len(times) - 1 - k]
