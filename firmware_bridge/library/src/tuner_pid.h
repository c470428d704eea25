#ifndef TUNER_PID_V1_H
#define TUNER_PID_V1_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* A PID in parallel form with period h: filtered derivative on the measurement,
 * setpoint weight, and back-calculation against windup. */
typedef struct {
    float kp;
    float b;           /* setpoint weight */
    float integration; /* ki * h */
    float decay;       /* h / (tf + h) */
    float slope;       /* kd / (tf + h) */
    float tracking;    /* min(1, h / tt), or 0 without ki */
    float low, high;
    float safe_output;
} tuner_pid_config;

typedef struct {
    float integral;
    float lost; /* what rounding has kept out of the integral so far */
    float derivative;
    float previous, first;
    bool started;
    bool fault; /* the last step could not use its inputs, and gave the safe output */
} tuner_pid;

/* By its bits, since -ffast-math assumes that isfinite() is always true. */
static inline bool tuner_pid_finite(float value)
{
    volatile uint32_t opaque;
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    opaque = bits;
    return (opaque & 0x7F800000UL) != 0x7F800000UL;
}

static inline void tuner_pid_start(tuner_pid *pid, float output)
{
    memset(pid, 0, sizeof *pid);
    pid->fault = !tuner_pid_finite(output);
    pid->integral = pid->fault ? 0.0f : output;
}

static inline float tuner_pid_step(tuner_pid *pid, const tuner_pid_config *config,
                                   float setpoint, float measured)
{
    const float error = setpoint - measured, held = pid->integral;
    const float first = pid->started ? pid->first : measured;
    const float jump = pid->started ? measured - pid->previous : 0.0f;
    const float derivative =
        pid->derivative - config->decay * pid->derivative - config->slope * jump;
    const float wanted = config->kp * (config->b * (setpoint - first) - (measured - first))
                         + held + derivative;
    const float output = wanted < config->low    ? config->low
                         : wanted > config->high ? config->high
                                                 : wanted;

    /* Kahan's sum keeps increments too small for a float; volatile keeps it from the optimiser. */
    const float increment =
        config->integration * error + config->tracking * (output - wanted) + pid->lost;
    const volatile float integral = held + increment;
    const volatile float added = integral - held;

    pid->fault = !(tuner_pid_finite(setpoint) && tuner_pid_finite(measured)
                   && tuner_pid_finite(wanted) && tuner_pid_finite(added));
    if (pid->fault) {
        return config->safe_output;
    }
    pid->integral = integral;
    pid->lost = increment - added;
    pid->derivative = derivative;
    pid->previous = measured;
    pid->first = first;
    pid->started = true;
    return output;
}

#endif
