#include "tuner_run.h"

#include <math.h>

#define NO_SLOT 0xFF
#define LARGE_CHANGE 0.2f /* of the output's range */

static float distance(float a, float b)
{
    return fabsf(a - b);
}

void tuner_run_begin(tuner_run *run, const tuner_segment *segments, uint8_t count)
{
    memcpy(run->segments, segments, sizeof run->segments);
    run->count = count;
    run->index = 0;
    run->step = 0;
    run->slot = NO_SLOT;
}

bool tuner_run_over(const tuner_run *run)
{
    return run->index + 1 == run->count && run->step >= run->segments[run->index].steps;
}

bool tuner_run_needs_rules(const tuner_run *run)
{
    bool needed = false;
    for (uint8_t i = run->index; i < run->count; i++) {
        needed |= run->segments[i].slot == TUNER_RULES_SLOT;
    }
    return needed;
}

/* The output, less the derivative's passing part. */
static float lasting_output(const tuner_run *run, const tuner_limits *limits)
{
    const bool inside = run->output > limits->output_low && run->output < limits->output_high;
    return run->output - (inside ? run->pid.derivative : 0.0f);
}

static float follow_rules(tuner_run *run, const tuner_limits *limits, float setpoint, float reading)
{
    tuner_rules *rules = run->rules;
    const float output =
        run->slot == TUNER_RULES_SLOT
            ? rules->step(rules, setpoint, reading)
            : rules->take_over(rules, setpoint, reading, lasting_output(run, limits));
    run->slot = TUNER_RULES_SLOT;
    run->pid.derivative = 0.0f;
    run->pid.fault = rules->state.fault;
    return output;
}

static float control(tuner_run *run, const tuner_segment *segment, const tuner_limits *limits,
                     const tuner_pid_config *slots, float reading)
{
    float setpoint = segment->setpoint;
    if (segment->kind == TUNER_RAMP) {
        run->mark = run->step == 0 ? reading : run->mark;
        const float share = (float)(run->step + 1) / (float)segment->steps;
        setpoint = run->mark + share * (setpoint - run->mark);
    }
    if (segment->slot == TUNER_RULES_SLOT) {
        return follow_rules(run, limits, setpoint, reading) + segment->level;
    }
    if (run->slot != segment->slot) {
        /* The integral takes over the output. A run's first segment also takes over the error,
         * so that it starts with no bump at all. */
        float integral = lasting_output(run, limits);
        run->slot = segment->slot;
        run->config = slots[segment->slot];
        if (run->index == 0) {
            integral -= run->config.kp * run->config.b * (setpoint - reading);
        }
        tuner_pid_start(&run->pid, integral);
    }
    return tuner_pid_step(&run->pid, &run->config, setpoint, reading) + segment->level;
}

/* Two parabolas stand for the sine: the host is told each output, and needs no pure tone. */
static float chirp(tuner_run *run, tuner_segment *segment)
{
    const float x = run->mark, next = x + segment->setpoint;
    run->mark = next < 1.0f ? next : next - 2.0f;
    segment->setpoint *= segment->hysteresis;
    return segment->level + segment->other_level * x * (1.0f - fabsf(x));
}

static float excite(tuner_run *run, tuner_segment *segment, float reading)
{
    run->slot = NO_SLOT;
    tuner_pid_start(&run->pid, 0.0f);
    if (run->step == 0) {
        run->shift_register = 0x4B;
        run->other = false;
        run->mark = 0.0f;
    }
    if (segment->kind == TUNER_CHIRP) {
        return chirp(run, segment);
    }
    if (segment->kind == TUNER_PRBS && run->step % segment->hold == 0) {
        /* x^7 + x^6 + 1: it repeats after 127 bits. */
        run->other = run->shift_register & 1;
        run->shift_register = (uint8_t)(run->shift_register >> 1 ^ (run->other ? 0x60 : 0));
    } else if (segment->kind == TUNER_RELAY
               && distance(reading, segment->setpoint) > segment->hysteresis) {
        run->other = reading > segment->setpoint;
    }
    return run->other ? segment->other_level : segment->level;
}

/* A sensor that has come loose lets a controller drive to its limit and stay there. */
static bool answers(tuner_run *run, const tuner_limits *limits, bool straining, bool safe,
                    float reading, float output, uint32_t now_ms)
{
    if (!run->anchored) {
        run->smooth_output = run->output;
    }
    if (!run->anchored || distance(reading, run->anchor_reading) > limits->answer_change) {
        run->anchored = true;
        run->anchor_reading = reading;
        run->anchor_output = run->smooth_output;
        run->pushing_since_ms = now_ms;
    }
    run->smooth_output = 0.75f * run->smooth_output + 0.25f * output;
    const float large = LARGE_CHANGE * limits->output_high - LARGE_CHANGE * limits->output_low;
    if (safe || (!straining && distance(output, run->anchor_output) < large)) {
        run->pushing_since_ms = now_ms;
    }
    return now_ms - run->pushing_since_ms <= limits->answer_ms;
}

tuner_fault tuner_run_step(tuner_run *run, const tuner_limits *limits,
                           const tuner_pid_config *slots, float safe_output, float reading,
                           uint32_t now_ms)
{
    if (!tuner_pid_finite(reading)) {
        return TUNER_NOT_FINITE;
    }
    tuner_segment *segment = &run->segments[run->index];
    if (run->index + 1 < run->count) {
        const bool strayed = reading < run->guard_low || reading > run->guard_high;
        if (strayed || run->step >= segment->steps) {
            run->index = (uint8_t)(strayed ? run->count - 1 : run->index + 1);
            run->step = 0;
            segment = &run->segments[run->index];
        }
    }

    const bool closed = tuner_closed(segment);
    float output =
        closed ? control(run, segment, limits, slots, reading) : excite(run, segment, reading);
    run->step++;
    if (segment->kind == TUNER_LISTEN) {
        /* The output is already safe, so the host may watch a reading come back into range. */
        run->output = safe_output;
        run->anchored = false;
        return TUNER_OK;
    }
    if (reading < limits->reading_low || reading > limits->reading_high) {
        return TUNER_OUT_OF_RANGE;
    }
    if (run->pid.fault || !tuner_pid_finite(output)) {
        return TUNER_NOT_FINITE;
    }
    const bool at_limit = output <= limits->output_low || output >= limits->output_high;
    output = output < limits->output_low    ? limits->output_low
             : output > limits->output_high ? limits->output_high
                                            : output;
    if (!answers(run, limits, closed && at_limit, output == safe_output, reading, output, now_ms)) {
        return TUNER_NO_ANSWER;
    }
    run->output = output;
    return TUNER_OK;
}
