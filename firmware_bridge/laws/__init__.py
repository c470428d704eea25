"""Control laws: twins of what the firmware computes, one file each.

A law is a named tuple of what all candidates share, such as period and limits. Its methods are
pure functions on tuples of floats, which run as Python and which the kernels compile:

    coefficients(gains)                           what a step needs, worked out once
    start(measured, output)                       the state before the first step
    step(coefficients, state, setpoint, measured) the output and the next state
    error_to_come(coefficients, state, setpoint, output)
                                                  the sum of all later errors, if the loop
                                                  settles at that setpoint and output
    feedback(gains)                               the linear response from −measured to output:
                                                  numerator and denominator, each of three
                                                  coefficients in rising powers of 1 − 1/z
"""
