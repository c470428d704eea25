/* Room for any single-loop law, which the host sends as a short program with no jumps. It holds
 * fuzzy rules too. All is in this header, so that only a sketch that asks for it pays for it. */
#ifndef TUNER_LAW_H
#define TUNER_LAW_H

#include <math.h>

#include "tuner_board.h"

#define TUNER_LAW 3 /* in place of the rules' inference */
#define TUNER_LAW_VALUES 128
#define TUNER_LAW_INSTRUCTIONS 192
#define TUNER_LAW_OPERATIONS 22

enum { TUNER_LAW_SETPOINT, TUNER_LAW_READING, TUNER_LAW_OUTPUT, TUNER_LAW_CONSTANTS };

typedef struct {
    tuner_rules rules; /* first, so that a pointer to it is one to the whole */
    bool (*load_fuzzy)(tuner_rules *, uint8_t, const float *);
    float (*take_over_fuzzy)(tuner_rules *, float, float, float);
    float (*step_fuzzy)(tuner_rules *, float, float);
    bool holds_law;
    uint8_t constants, to_start, to_step; /* how many, and how many instructions */
    uint8_t code[TUNER_LAW_INSTRUCTIONS][5]; /* the operation, its result's place, three operands' */
    float values[TUNER_LAW_VALUES];
} tuner_laws;

static inline float tuner_law_apply(uint8_t operation, float a, float b, float c)
{
    switch (operation) {
    case 0: return a;
    case 1: return -a;
    case 2: return fabsf(a);
    case 3: return floorf(a);
    case 4: { /* To the nearest even, as rintf does. AVR has none. */
        const float up = floorf(a + 0.5f);
        return up - a == 0.5f && up != 2 * floorf(up / 2) ? up - 1 : up;
    }
    case 5: return sqrtf(a);
    case 6: return expf(a);
    case 7: return logf(a);
    case 8: return sinf(a);
    case 9: return cosf(a);
    case 10: return tanhf(a);
    case 11: return a + b;
    case 12: return a - b;
    case 13: return a * b;
    case 14: return a / b;
    case 15: return b < a ? b : a; /* A NaN passes through a clamp, to the board's own check. */
    case 16: return b > a ? b : a;
    case 17: return a < b;
    case 18: return a <= b;
    case 19: return a == b;
    case 20: return a != b;
    default: return a != 0 ? b : c;
    }
}

static inline void tuner_law_run(tuner_laws *room, uint8_t first, uint8_t count)
{
    float *values = room->values;
    for (uint8_t i = first; i < first + count; i++) {
        const uint8_t *at = room->code[i];
        values[at[1]] = tuner_law_apply(at[0], values[at[2]], values[at[3]], values[at[4]]);
    }
}

static inline float tuner_law_step(tuner_rules *rules, float setpoint, float measured)
{
    tuner_laws *room = (tuner_laws *)rules;
    if (!room->holds_law) {
        return room->step_fuzzy(rules, setpoint, measured);
    }
    room->values[TUNER_LAW_SETPOINT] = setpoint;
    room->values[TUNER_LAW_READING] = measured;
    tuner_law_run(room, room->to_start, room->to_step);
    return room->values[TUNER_LAW_OUTPUT];
}

static inline float tuner_law_take_over(tuner_rules *rules, float setpoint, float measured,
                                        float output)
{
    tuner_laws *room = (tuner_laws *)rules;
    if (!room->holds_law) {
        return room->take_over_fuzzy(rules, setpoint, measured, output);
    }
    rules->state.fault = false;
    room->values[TUNER_LAW_READING] = measured;
    room->values[TUNER_LAW_OUTPUT] = output;
    tuner_law_run(room, 0, room->to_start);
    return tuner_law_step(rules, setpoint, measured);
}

static inline bool tuner_law_whole(float value, uint32_t most)
{
    return value >= 0 && value <= most && value == (uint32_t)value;
}

/* The numbers after the first piece are the constants, then two for each instruction. */
static inline bool tuner_law_take(tuner_laws *room, uint16_t index, float value)
{
    if (index < room->constants) {
        room->values[TUNER_LAW_CONSTANTS + index] = value;
        return true;
    }
    index -= room->constants;
    if (index / 2 >= room->to_start + room->to_step) {
        return true;
    }
    if (!tuner_law_whole(value, 0xFFFFFFUL)) {
        return false;
    }
    const uint32_t bits = (uint32_t)value;
    const uint8_t operation = (uint8_t)(bits >> 16), one = (uint8_t)(bits >> 8), two = (uint8_t)bits;
    if (operation >= TUNER_LAW_OPERATIONS || one >= TUNER_LAW_VALUES || two >= TUNER_LAW_VALUES) {
        return false;
    }
    uint8_t *at = room->code[index / 2];
    at[0] = index % 2 ? at[0] : operation;
    at[1 + 2 * (index % 2)] = one;
    at[2 + 2 * (index % 2)] = two;
    return true;
}

static inline bool tuner_law_load(tuner_rules *rules, uint8_t piece, const float *values)
{
    tuner_laws *room = (tuner_laws *)rules;
    if (piece == 0 ? values[0] != TUNER_LAW : !room->holds_law) {
        const bool taken = room->load_fuzzy(rules, piece, values);
        room->holds_law &= !taken;
        return taken;
    }
    if (piece == 0) {
        if (!tuner_law_whole(values[1], TUNER_LAW_VALUES - TUNER_LAW_CONSTANTS)
            || !tuner_law_whole(values[2], TUNER_LAW_INSTRUCTIONS)
            || !tuner_law_whole(values[3], TUNER_LAW_INSTRUCTIONS - (uint32_t)values[2])) {
            return false;
        }
        room->holds_law = true;
        room->constants = (uint8_t)values[1];
        room->to_start = (uint8_t)values[2];
        room->to_step = (uint8_t)values[3];
        const int numbers = room->constants + 2 * (room->to_start + room->to_step);
        rules->arrived = 0;
        rules->missing = (uint8_t)(1 + (numbers + TUNER_PIECE - 1) / TUNER_PIECE);
    } else if (piece != rules->arrived || rules->missing == 0) {
        return false;
    }
    for (uint8_t i = 0; piece > 0 && i < TUNER_PIECE; i++) {
        if (!tuner_law_take(room, (uint16_t)((piece - 1) * TUNER_PIECE + i), values[i])) {
            return false;
        }
    }
    memcpy(tuner_rules_piece(rules, piece), values, TUNER_PIECE * sizeof *values);
    rules->arrived++;
    rules->missing--;
    return true;
}

/* Lets the host load any law, or fuzzy rules, into `room`. Call it after init. */
static inline void tuner_board_allow_laws(tuner_board *board, tuner_laws *room)
{
    memset(room, 0, sizeof *room);
    tuner_board_allow_fuzzy(board, &room->rules);
    room->load_fuzzy = room->rules.load;
    room->take_over_fuzzy = room->rules.take_over;
    room->step_fuzzy = room->rules.step;
    room->rules.load = tuner_law_load;
    room->rules.take_over = tuner_law_take_over;
    room->rules.step = tuner_law_step;
}

#endif
