#include <float.h>

#include "tuner_board.h"

#define SHAPE 3 /* The inference, the sets above zero and the levels come before the numbers. */

static bool whole(float value, uint8_t least, uint8_t most)
{
    return value >= least && value <= most && value == (uint8_t)value;
}

static bool load(tuner_rules *rules, uint8_t piece, const float *values)
{
    tuner_fuzzy_config *config = &rules->config;
    if (piece == 0) {
        if (!whole(values[0], TUNER_SUGENO, TUNER_MAMDANI_INCREMENTAL)
            || !whole(values[1], 1, TUNER_FUZZY_SIDE_MAX)
            || !whole(values[2], 1, TUNER_FUZZY_LEVELS_MAX)) {
            return false;
        }
        config->inference = (uint8_t)values[0];
        config->side = (uint8_t)values[1];
        config->levels = (uint8_t)values[2];
        rules->arrived = 0;
        rules->missing = (uint8_t)((SHAPE + tuner_fuzzy_count(config) - 1) / TUNER_PIECE + 1);
    }
    if (piece != rules->arrived || rules->missing == 0) {
        return false;
    }
    memcpy(rules->pieces + piece * TUNER_PIECE, values, TUNER_PIECE * sizeof *values);
    rules->arrived++;
    rules->missing--;
    return true;
}

static float step(tuner_rules *rules, float setpoint, float measured)
{
    return tuner_fuzzy_step(&rules->state, &rules->config, setpoint, measured);
}

/* A step without limits shows what the rules want, and the integral makes up the difference. */
static float take_over(tuner_rules *rules, float setpoint, float measured, float output)
{
    const tuner_fuzzy_config limited = rules->config;
    rules->config.low = -FLT_MAX;
    rules->config.high = FLT_MAX;
    tuner_fuzzy_start(&rules->state, 0.0f);
    const float wanted = step(rules, setpoint, measured);
    rules->config = limited;
    rules->state.integral += output - wanted;
    return output;
}

void tuner_board_allow_fuzzy(tuner_board *board, tuner_rules *room)
{
    memset(room, 0, sizeof *room);
    room->load = load;
    room->take_over = take_over;
    room->step = step;
    room->config.numbers = room->pieces + SHAPE;
    board->run.rules = room;
}
