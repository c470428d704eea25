/* An experiment, one sample at a time, with every check that rests on the samples. */
#ifndef TUNER_RUN_H
#define TUNER_RUN_H

#include "tuner_pid.h"
#include "tuner_rules.h"

#define TUNER_SEGMENTS 4
#define TUNER_SLOTS 2
#define TUNER_RULES_SLOT TUNER_SLOTS /* The fuzzy rules come after the PIDs. */

/* What a rig allows. The host may narrow each of these, and never widen one. */
typedef struct {
    float output_low, output_high;
    float reading_low, reading_high; /* the safe range */
    float answer_change; /* a large change of output must move the reading by more than this... */
    uint32_t answer_ms;  /* ...within this time */
    uint32_t longest_ms; /* the longest trial */
} tuner_limits;

typedef enum {
    TUNER_LISTEN,
    TUNER_HOLD,
    TUNER_PRBS,
    TUNER_RELAY,
    TUNER_PID,
    TUNER_RAMP,
    TUNER_CHIRP
} tuner_kind;

typedef enum {
    TUNER_OK,
    TUNER_HOST_SILENT,
    TUNER_OUT_OF_RANGE,
    TUNER_NOT_FINITE,
    TUNER_TOO_LONG,
    TUNER_NO_ANSWER,
    TUNER_OVERRUN
} tuner_fault;

typedef struct {
    uint8_t kind, slot;
    uint16_t hold; /* samples to a PRBS bit */
    uint32_t steps;
    float level, other_level; /* for a PID, `level` is the load */
    float setpoint, hysteresis; /* for a chirp, its half cycles a sample, and their factor */
} tuner_segment;

static inline bool tuner_closed(const tuner_segment *segment)
{
    return segment->kind == TUNER_PID || segment->kind == TUNER_RAMP;
}

typedef struct {
    tuner_segment segments[TUNER_SEGMENTS];
    float guard_low, guard_high; /* a reading beyond these skips to the last segment */
    uint8_t count, index, slot;
    uint32_t step;
    tuner_pid_config config;
    tuner_pid pid;
    float output;
    float mark; /* where a ramp began, or a chirp's phase in half cycles from -1 to 1 */
    uint8_t shift_register;
    bool other;
    float smooth_output; /* without the jitter that noise gives it */
    float anchor_output, anchor_reading; /* as they were when the reading last moved */
    uint32_t pushing_since_ms;
    bool anchored;
    tuner_rules *rules; /* null unless the sketch has made room for them */
} tuner_run;

/* Begins these segments at the next step, from the output now applied. */
void tuner_run_begin(tuner_run *run, const tuner_segment *segments, uint8_t count);

/* Whether every segment has had its steps. */
bool tuner_run_over(const tuner_run *run);

/* Whether this segment or a later one runs the fuzzy rules. */
bool tuner_run_needs_rules(const tuner_run *run);

/* Sets run->output for this reading, unless it returns a fault. */
tuner_fault tuner_run_step(tuner_run *run, const tuner_limits *limits,
                           const tuner_pid_config *slots, float safe_output, float reading,
                           uint32_t now_ms);

#endif
