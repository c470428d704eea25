/* Room for fuzzy rules on a board. A sketch that does not ask for it pays neither RAM nor flash. */
#ifndef TUNER_RULES_H
#define TUNER_RULES_H

#include "tuner_fuzzy.h"

#define TUNER_PIECE 6 /* floats in a message */
#define TUNER_PIECES 15 /* enough for the shape and the numbers of the largest rules */

typedef struct tuner_rules tuner_rules;

struct tuner_rules {
    /* Through pointers, so that the linker can leave the code out. */

    /* Takes the next piece, or piece 0 to begin again. False if it is out of turn or misshapen. */
    bool (*load)(tuner_rules *rules, uint8_t piece, const float *values);
    /* The first step, which gives `output` whatever the error is. */
    float (*take_over)(tuner_rules *rules, float setpoint, float measured, float output);
    float (*step)(tuner_rules *rules, float setpoint, float measured);

    uint8_t arrived, missing; /* pieces */
    float pieces[TUNER_PIECES * TUNER_PIECE];
    tuner_fuzzy_config config;
    tuner_fuzzy state;
};

/* Where a piece is held. A program has more of them, and keeps each only until the next. */
static inline float *tuner_rules_piece(tuner_rules *rules, uint8_t piece)
{
    return rules->pieces + (piece < TUNER_PIECES ? piece : 0) * TUNER_PIECE;
}

#endif
