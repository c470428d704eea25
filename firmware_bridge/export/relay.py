"""C that turns a controller's output into a relay's on and off."""

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_literal, c_source
from firmware_bridge.messages import option

_TEMPLATE = """
/* A time-proportioned relay. Call this as often as you can, with the seconds since the last call:
 *
 *     static ${name}_relay_t relay;
 *     set_pin(${name}_relay(&relay, output, seconds));
 *
 * It pulses once in each window, in the middle, so that its lag is the same at every duty. An
 * output at its lower limit ends the pulse at once. */
#ifndef ${NAME}_RELAY_H
#define ${NAME}_RELAY_H

#define ${NAME}_RELAY_PERIOD_S ($window)

typedef struct {
    float left_s;
    float duty;
} ${name}_relay_t;

static inline int ${name}_relay(${name}_relay_t *relay, float output, float elapsed_s)
{
    const float half = 0.5f * ${NAME}_RELAY_PERIOD_S;
    const float duty = (output - ($low)) / (($high) - ($low));
    relay->left_s -= elapsed_s;
    if (relay->left_s <= 0.0f) {
        relay->left_s = (relay->left_s > -half ? relay->left_s : 0.0f) + ${NAME}_RELAY_PERIOD_S;
        relay->duty = duty;
    }
    if (duty <= 0.0f) {
        relay->duty = 0.0f;
    }
    return relay->left_s - half <= relay->duty * half && half - relay->left_s < relay->duty * half;
}

#endif
"""

_FIXED_TEMPLATE = """
/* A time-proportioned relay, in integers. Call this as often as you can, with the output in counts
 * and the microseconds since the last call:
 *
 *     static ${name}_relay_t relay;
 *     set_pin(${name}_relay(&relay, output, microseconds));
 *
 * It pulses once in each window, in the middle, so that its lag is the same at every duty. An
 * output at its lower limit ends the pulse at once. */
#ifndef ${NAME}_RELAY_H
#define ${NAME}_RELAY_H

#define ${NAME}_RELAY_PERIOD_US ${window_us}UL

typedef struct {
    uint32_t left_us; /* of this window */
    uint32_t on_us;   /* the length of its pulse */
} ${name}_relay_t;

static inline int ${name}_relay(${name}_relay_t *relay, int32_t output, uint32_t elapsed_us)
{
    const uint32_t window = ${NAME}_RELAY_PERIOD_US;
    const uint32_t span = (uint32_t)${NAME}_OUTPUT_MAX - (uint32_t)${NAME}_OUTPUT_MIN;
    const uint32_t counts = output <= ${NAME}_OUTPUT_MIN ? 0
                            : output >= ${NAME}_OUTPUT_MAX ? span
                            : (uint32_t)output - (uint32_t)${NAME}_OUTPUT_MIN;
    if (elapsed_us < relay->left_us) {
        relay->left_us -= elapsed_us;
    } else {
        const uint32_t late_us = elapsed_us - relay->left_us;
        relay->left_us = window - (late_us < window / 2 ? late_us : 0);
        relay->on_us = (uint32_t)((uint64_t)window * counts / span);
    }
    if (counts == 0) {
        relay->on_us = 0;
    }
    const uint32_t gap_us = (window - relay->on_us) / 2; /* after the pulse */
    return relay->left_us > gap_us && relay->left_us - gap_us <= relay->on_us;
}

#endif
"""


def relay_header(handover: Handover) -> str:
    """The C for a time-proportioned relay, to append to the controller's header."""
    assert handover.relay_period
    return c_source(_TEMPLATE, handover, window=c_literal(handover.relay_period))


def fixed_relay_header(handover: Handover) -> str:
    """The integer C for a time-proportioned relay, to append to a fixed-point controller's header.

    It uses that header's output limits.
    """
    assert handover.relay_period
    window_us = round(1e6 * handover.relay_period)
    if not 1 <= window_us < 2**32:
        raise ExportError(
            "In fixed point the relay counts microseconds in 32 bits, and cannot hold a window "
            f"of {handover.relay_period:g} s. Tune with a {option('relay_period')} of at most an "
            "hour."
        )
    return c_source(_FIXED_TEMPLATE, handover, window_us=str(window_us))
