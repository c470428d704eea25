/* The board's side of loop-tuner: it keeps time, obeys the host within the rig's limits, and
 * applies the safe output by itself when anything goes wrong. C99, no heap. */
#ifndef TUNER_BOARD_H
#define TUNER_BOARD_H

#ifdef __cplusplus
extern "C" {
#endif

#include "tuner_run.h"
#include "tuner_wire.h"

#define TUNER_HISTORY 16 /* samples that the host may ask for again */

typedef struct {
    float (*read)(void);
    void (*drive)(float output);
    float safe_output;
    tuner_limits limits;
    uint32_t shortest_period_us, longest_period_us;
} tuner_rig;

typedef void (*tuner_send)(const uint8_t *bytes, uint8_t length);

typedef struct {
    float reading, output;
    uint8_t place; /* the run's number times 4, plus the segment's */
} tuner_sample;

typedef struct {
    const tuner_rig *rig;
    tuner_send send;
    tuner_receiver receiver;
    tuner_limits limits;
    tuner_pid_config slots[TUNER_SLOTS];
    tuner_segment staged[TUNER_SEGMENTS];
    tuner_run run;
    tuner_sample history[TUNER_HISTORY];
    uint32_t period_us, next_tick_us, clock_us;
    uint32_t now_ms, heard_ms, reported_ms, started_ms;
    uint16_t sequence, counter;
    uint8_t state, fault, verdict, run_number, loaded;
    bool attended, starting;
} tuner_board;

/* Applies the safe output. Call it first thing after a reset. */
void tuner_board_init(tuner_board *board, const tuner_rig *rig, tuner_send send, uint32_t now_us);

/* Lets the host load fuzzy rules into `room`, which must outlive the board. Call it after init. */
void tuner_board_allow_fuzzy(tuner_board *board, tuner_rules *room);

/* Call it with every byte from the host, between polls and never from an interrupt. */
void tuner_board_receive(tuner_board *board, uint8_t byte);

/* Call it often, with a clock that may wrap. Returns the microseconds until it is next needed. */
uint32_t tuner_board_poll(tuner_board *board, uint32_t now_us);

#ifdef __cplusplus
}
#endif

#endif
