#ifndef TUNER_FUZZY_V1_H
#define TUNER_FUZZY_V1_H

#include "tuner_pid.h"

/* Rules map the scaled error and its rate to an action, which goes straight to the output, and a
 * trim, which is integrated. Sets are triangles that reach their neighbours' peaks, so two of each
 * input hold any value, and some rule always fires. They are numbered from -side to side. */

#define TUNER_FUZZY_SIDE_MAX 3
#define TUNER_FUZZY_LEVELS_MAX 5

/* Under plain Mamdani inference the trim follows the error alone. */
enum { TUNER_SUGENO, TUNER_MAMDANI, TUNER_MAMDANI_INCREMENTAL };
enum { TUNER_OF_ERROR, TUNER_OF_RATE, TUNER_OF_ACTION, TUNER_OF_TRIM, TUNER_KICK, TUNER_FACTORS };

typedef struct {
    uint8_t inference;
    uint8_t side;   /* the sets above zero */
    uint8_t levels; /* the setpoints at which the factors are given */
    /* The period h, each level's setpoint, h / (tf + h), min(1, h / tt) or 0 without a trim, each
     * level's factors, the stretches of the error and of the rate, then the outputs of the action
     * and of the trim. */
    const float *numbers;
    float low, high;
    float safe_output;
} tuner_fuzzy_config;

typedef struct {
    float integral;
    float lost; /* what rounding has kept out of the integral so far */
    float rate; /* of the error, were the setpoint still */
    float previous, last_setpoint;
    bool started;
    bool fault; /* the last step could not use its inputs, and gave the safe output */
} tuner_fuzzy;

/* The two sets that hold a value, and how much each does. */
typedef struct {
    int set[2];
    float share[2];
} tuner_fuzzy_pair;

/* Of the action, and as many of the trim. Sugeno's are those of the rules after the table's
 * centre, row by row. Mamdani's are the peaks of the output sets above zero. */
static inline int tuner_fuzzy_outputs(const tuner_fuzzy_config *config)
{
    return 2 * config->side * (config->inference == TUNER_SUGENO ? config->side + 1 : 1);
}

/* How many numbers there are. */
static inline int tuner_fuzzy_count(const tuner_fuzzy_config *config)
{
    return 3 + config->levels * (1 + TUNER_FACTORS)
           + 2 * (config->side + tuner_fuzzy_outputs(config));
}

/* A stretch turns units of the gap before a peak into units of the gap after it. */
static inline tuner_fuzzy_pair tuner_fuzzy_sets(float value, const float *stretches, int side)
{
    const int way = value < 0 ? -1 : 1;
    float rest = (way < 0 ? -value : value) * stretches[0];
    int inner = 0;
    while (inner + 1 < side && rest > 1) {
        rest = (rest - 1) * stretches[++inner];
    }
    rest = rest > 1 ? 1 : rest;
    const tuner_fuzzy_pair pair = {{way * inner, way * (inner + 1)}, {1 - rest, rest}};
    return pair;
}

/* An entry of a table that is odd about its centre, counted from there. */
static inline float tuner_fuzzy_odd(const float *upper_half, int at)
{
    return at > 0 ? upper_half[at - 1] : at < 0 ? -upper_half[-at - 1] : 0.0f;
}

/* The outermost output sets are symmetrical, so their feet count as one more peak. */
static inline float tuner_fuzzy_peak(const float *peaks, int count, int at)
{
    if (at >= -count && at <= count) {
        return tuner_fuzzy_odd(peaks, at);
    }
    const float foot = 2 * peaks[count - 1] - peaks[count - 2];
    return at > 0 ? foot : -foot;
}

static inline float tuner_fuzzy_sugeno(const tuner_fuzzy_pair *error, const tuner_fuzzy_pair *rate,
                                       const float *outputs, int side)
{
    float sum = 0;
    for (int i = 0; i < 2; i++) {
        const int row = error->set[i] * (2 * side + 1);
        sum += error->share[i] * (rate->share[0] * tuner_fuzzy_odd(outputs, row + rate->set[0])
                                  + rate->share[1] * tuner_fuzzy_odd(outputs, row + rate->set[1]));
    }
    return sum;
}

/* Min, max and the centroid. A rule's output set is the sum of its input sets' numbers. */
static inline float tuner_fuzzy_mamdani(const tuner_fuzzy_pair *error, const tuner_fuzzy_pair *rate,
                                        const float *peaks, int side)
{
    /* Only three neighbours can fire. */
    float heights[3] = {0, 0, 0}, area = 0, moment = 0;
    const int first = error->set[error->set[1] < 0] + rate->set[rate->set[1] < 0];
    for (int i = 0; i < 2; i++) {
        for (int j = 0; j < 2; j++) {
            const float both = error->share[i] < rate->share[j] ? error->share[i] : rate->share[j];
            float *height = &heights[error->set[i] + rate->set[j] - first];
            *height = both > *height ? both : *height;
        }
    }
    for (int i = 0; i < 3; i++) {
        const float height = heights[i];
        if (height == 0) {
            continue;
        }
        const float left = tuner_fuzzy_peak(peaks, 2 * side, first + i - 1);
        const float peak = tuner_fuzzy_peak(peaks, 2 * side, first + i);
        const float right = tuner_fuzzy_peak(peaks, 2 * side, first + i + 1);
        const float share = height * (1 - 0.5f * height);
        const float lean = height * (0.5f - height * (0.5f - height * (1.0f / 6)));
        area += (right - left) * share;
        moment += (right - left) * (peak * share + (right + left - 2 * peak) * lean);
        if (i > 0) { /* What it shares with its neighbour must count only once. */
            const float least = height < heights[i - 1] ? height : heights[i - 1];
            const float overlap = (peak - left) * (least - least * least);
            area -= overlap;
            moment -= 0.5f * (left + peak) * overlap;
        }
    }
    return moment / area;
}

static inline float tuner_fuzzy_infer(const tuner_fuzzy_config *config, float factor,
                                      const tuner_fuzzy_pair *error, const tuner_fuzzy_pair *rate,
                                      const float *outputs)
{
    if (factor == 0) { /* PI- and PD-type rules leave one table unused. */
        return 0;
    }
    return factor * (config->inference == TUNER_SUGENO
                         ? tuner_fuzzy_sugeno(error, rate, outputs, config->side)
                         : tuner_fuzzy_mamdani(error, rate, outputs, config->side));
}

/* Linear between the levels, and constant beyond them. */
static inline void tuner_fuzzy_schedule(float *factors, const float *table, const float *setpoints,
                                        int levels, float setpoint)
{
    int at = 0;
    while (at + 1 < levels && setpoint >= setpoints[at + 1]) {
        at++;
    }
    table += at * TUNER_FACTORS;
    memcpy(factors, table, TUNER_FACTORS * sizeof *factors);
    if (at + 1 < levels && setpoint > setpoints[at]) {
        const float share = (setpoint - setpoints[at]) / (setpoints[at + 1] - setpoints[at]);
        for (int i = 0; i < TUNER_FACTORS; i++) {
            factors[i] += share * (table[TUNER_FACTORS + i] - table[i]);
        }
    }
}

static inline void tuner_fuzzy_start(tuner_fuzzy *fuzzy, float output)
{
    memset(fuzzy, 0, sizeof *fuzzy);
    fuzzy->fault = !tuner_pid_finite(output);
    fuzzy->integral = fuzzy->fault ? 0.0f : output;
}

static inline float tuner_fuzzy_step(tuner_fuzzy *fuzzy, const tuner_fuzzy_config *config,
                                     float setpoint, float measured)
{
    const int side = config->side, levels = config->levels;
    const float *setpoints = config->numbers + 1, *table = setpoints + levels + 2;
    const float *stretches = table + levels * TUNER_FACTORS, *actions = stretches + 2 * side;
    const float *trims = actions + tuner_fuzzy_outputs(config);
    const float period = config->numbers[0], decay = table[-2], tracking = table[-1];

    const float error = setpoint - measured, held = fuzzy->integral;
    const float fall = fuzzy->started ? fuzzy->previous - measured : 0.0f;
    const float last_setpoint = fuzzy->started ? fuzzy->last_setpoint : measured;
    const float rate = fuzzy->rate + decay * (fall / period - fuzzy->rate);

    float factors[TUNER_FACTORS];
    tuner_fuzzy_schedule(factors, table, setpoints, levels, setpoint);
    const tuner_fuzzy_pair rows =
        tuner_fuzzy_sets(factors[TUNER_OF_ERROR] * error, stretches, side);
    const tuner_fuzzy_pair columns =
        tuner_fuzzy_sets(factors[TUNER_OF_RATE] * rate, stretches + side, side);
    const tuner_fuzzy_pair still = {{0, 1}, {1, 0}};
    const tuner_fuzzy_pair *for_trim = config->inference == TUNER_MAMDANI ? &still : &columns;
    const float action =
        tuner_fuzzy_infer(config, factors[TUNER_OF_ACTION], &rows, &columns, actions);
    const float trim = tuner_fuzzy_infer(config, factors[TUNER_OF_TRIM], &rows, for_trim, trims);

    float increment =
        period * trim + factors[TUNER_KICK] * (setpoint - last_setpoint) + fuzzy->lost;
    const float wanted = held + increment + action;
    const float output = wanted < config->low    ? config->low
                         : wanted > config->high ? config->high
                                                 : wanted;

    /* Kahan's sum keeps increments too small for a float; volatile keeps it from the optimiser. */
    increment += tracking * (output - wanted);
    const volatile float integral = held + increment;
    const volatile float added = integral - held;

    fuzzy->fault = !(tuner_pid_finite(setpoint) && tuner_pid_finite(measured)
                     && tuner_pid_finite(error) && tuner_pid_finite(rate)
                     && tuner_pid_finite(wanted) && tuner_pid_finite(added));
    if (fuzzy->fault) {
        return config->safe_output;
    }
    fuzzy->integral = integral;
    fuzzy->lost = increment - added;
    fuzzy->rate = rate;
    fuzzy->previous = measured;
    fuzzy->last_setpoint = setpoint;
    fuzzy->started = true;
    return output;
}

#endif
