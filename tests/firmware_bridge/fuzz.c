/* Feeds the board noise, and soundly framed nonsense. It must neither misuse memory nor drive an
 * output beyond the sketch's limits. Prints how many frames it sent, how many outputs it saw, and
 * how many of those came from fuzzy rules or a program. */
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "tuner_law.h"

static long active;

static float any_float(void)
{
    const float odd[] = {0, 1, -1, 50, 100, 101, 3e38f, -3e38f, 1e-40f, NAN, INFINITY};
    return rand() % 8 ? (float)(rand() % 1000) / 10 : odd[rand() % 11];
}

static void drive(float output)
{
    assert(output >= 0 && output <= 100);
    active += output > 0;
}

static void send(const uint8_t *bytes, uint8_t length)
{
    assert(length <= TUNER_FRAME_MAX && bytes[length - 1] == 0);
}

static uint8_t plausible(uint8_t *at, uint16_t sequence)
{
    const uint8_t *start = at, command = (uint8_t)(rand() % 9 ? 6 + rand() % 3 : rand() % 10);
    *at++ = command;
    tuner_put(&at, (uint16_t)(sequence + (rand() % 9 != 0)), 2);
    if (command == 6 || command == 7) {
        *at++ = (uint8_t)(rand() % 5);
    }
    if (command == 7) {
        tuner_put(&at, (uint32_t)(rand() % 8), 1);
        tuner_put(&at, (uint32_t)(rand() % 4), 1);
        tuner_put(&at, (uint32_t)(rand() % 4), 2);
        tuner_put(&at, (uint32_t)(rand() % 20), 4);
    }
    for (int i = 0; i < (command == 5 ? 5 : command == 6 ? 6 : command == 7 ? 4 : 0); i++) {
        /* Ranges are mostly sound, or no run would ever start. */
        tuner_put_float(&at, command == 5 && i < 4 && rand() % 9 ? (float)(i % 2) * 99 : any_float());
    }
    for (int i = 0; i < (command == 5 ? 3 : 0); i++) {
        tuner_put(&at, rand() % 9 ? 1000 + (uint32_t)rand() % 9000 : (uint32_t)rand() * 2, 4);
    }
    if (command == 8) {
        tuner_put(&at, (uint32_t)rand(), 1);
        tuner_put(&at, (uint32_t)(rand() % 6), 1);
        tuner_put_float(&at, any_float());
        tuner_put_float(&at, any_float());
    }
    return (uint8_t)(at - start);
}

static float any_instruction(int piece)
{
    return (float)(piece ? rand() % 23 << 16 | rand() % 129 << 8 | rand() % 9 : rand() % 20);
}

/* Rules or programs of any shape and of wild numbers, mostly whole. */
static void load_rules(tuner_board *board)
{
    const float shape[] = {(float)(rand() % 4), (float)(rand() % 5), (float)(rand() % 7)};
    for (int piece = 0; piece < TUNER_PIECES + 2; piece += 1 + (rand() % 50 == 0)) {
        uint8_t frame[TUNER_FRAME_MAX] = {0, 6}, *at = frame + 2;
        tuner_put(&at, (uint16_t)(board->sequence + 1), 2);
        *at++ = (uint8_t)(TUNER_RULES_SLOT + piece);
        for (int i = 0; i < TUNER_PIECE; i++) {
            const float value = piece == 0 && i < 3 && rand() % 9 ? shape[i]
                                : shape[0] == TUNER_LAW && rand() % 40 ? any_instruction(piece)
                                                                       : any_float();
            tuner_put_float(&at, isfinite(value) || rand() % 20 == 0 ? value : -0.1f);
        }
        const int length = tuner_wire_seal(frame, (uint8_t)(at - frame - 1));
        for (int i = -1; i < length; i++) {
            tuner_board_receive(board, i < 0 ? 0 : frame[i]);
        }
    }
}

int main(void)
{
    const tuner_rig rig = {any_float, drive, 0, {0, 100, 0, 100, 1, 9000, 9000}, 1000, 100000};
    tuner_board *board = malloc(sizeof *board);
    uint32_t now_us = 0xFFF00000UL;
    tuner_laws *rules = malloc(sizeof *rules);
    long frames, fuzzy = 0;
    tuner_board_init(board, &rig, send, now_us);
    tuner_board_allow_laws(board, rules);
    for (frames = 0; frames < 400000; frames++) {
        uint8_t frame[300];
        int length = rand() % 300;
        for (int i = 0; i < 300; i++) {
            frame[i] = (uint8_t)(frames % 20 && i > 60 ? 1 : rand());
        }
        if (frames % 10) {
            const int size = rand() % 9 ? plausible(frame + 1, board->sequence) : 1 + rand() % 46;
            length = tuner_wire_seal(frame, (uint8_t)size);
            frame[rand() % length] ^= (uint8_t)(rand() % 20 ? 0 : rand());
        }
        for (int i = 0; i < length; i++) {
            tuner_board_receive(board, frame[i]);
        }
        if (frames % 100 == 0) {
            load_rules(board);
        }
        const long before = active;
        tuner_board_poll(board, now_us += (uint32_t)(rand() % 2000));
        fuzzy += active > before && board->run.slot == TUNER_RULES_SLOT;
    }
    printf("%ld %ld %ld\n", frames, active, fuzzy);
    free(rules);
    free(board);
    return 0;
}
