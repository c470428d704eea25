"""Control laws: twins of what the firmware computes, one file each.

A law is a named tuple of the numbers that all candidates share, beginning with `period`, `low` and
`high`. Its methods are pure functions on tuples:

    coefficients(gains)                           what a step needs, worked out once
    start(measured, output)                       the state before the first step
    step(coefficients, state, setpoint, measured) the output and the next state
    error_to_come(coefficients, state, setpoint, output)
                                                  the sum of all later errors, if the loop
                                                  settles at that setpoint and output
    feedback(gains)                               the linear response from −measured to output:
                                                  numerator and denominator, each of three
                                                  coefficients in rising powers of 1 − 1/z

Our own C drops a wild first reading by starting again. Its twins run from the last such start.

They never branch on a value, but use `abs` and NumPy's `where`, `clip`, `minimum`, `maximum`,
`floor` and `rint`. So one definition runs on floats, on arrays, and as lanes of a kernel.
"""

from typing import Any

Floats = tuple[Any, ...]
"""Floats, or what stands for them: arrays, or lanes."""
