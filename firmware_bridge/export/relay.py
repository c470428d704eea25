"""C that turns a controller's output into a relay's on and off."""

from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_literal, c_source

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


def relay_header(handover: Handover) -> str:
    """To follow the controller's own."""
    assert handover.relay_period
    return c_source(_TEMPLATE, handover, window=c_literal(handover.relay_period))
