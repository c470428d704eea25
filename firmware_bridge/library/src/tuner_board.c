#include "tuner_board.h"

#define PROTOCOL 1
#define SILENCE_MS 2000
#define STATUS_MS 400
#define POLL_US 10000

enum { HELLO = 1, PING, RESEND, STOP, CONFIGURE, GAINS, SEGMENT, START };
enum { IDENTITY = 0x81, STATUS, SAMPLE, REPLY };
enum { FRESH, IDLE, RUNNING, FAULTED };
enum { ACCEPTED, MALFORMED, BEYOND_LIMITS, NOT_NOW };

/* The length of each command's message, from HELLO on. */
static const uint8_t LENGTHS[] = {3, 1, 3, 3, 35, 28, 28, 13};

static void finish(tuner_board *board, uint8_t *frame, const uint8_t *end)
{
    board->send(frame, tuner_wire_seal(frame, (uint8_t)(end - frame - 1)));
}

static void put_floats(uint8_t **at, float first, float second)
{
    tuner_put_float(at, first);
    tuner_put_float(at, second);
}

static void send_status(tuner_board *board)
{
    uint8_t frame[TUNER_FRAME_MAX] = {0, STATUS, board->state, board->fault}, *at = frame + 4;
    tuner_put(&at, board->sequence, 2);
    tuner_put(&at, board->counter, 2);
    finish(board, frame, at);
    board->reported_ms = board->now_ms;
}

static void send_sample(tuner_board *board, uint16_t counter)
{
    const tuner_sample *sample = &board->history[counter % TUNER_HISTORY];
    uint8_t frame[12 + 6] = {0, SAMPLE, sample->place}, *at = frame + 3;
    tuner_put(&at, counter, 2);
    put_floats(&at, sample->reading, sample->output);
    finish(board, frame, at);
}

static void send_identity(tuner_board *board)
{
    const tuner_rig *rig = board->rig;
    uint8_t frame[TUNER_FRAME_MAX] = {0, IDENTITY, PROTOCOL, board->fault}, *at = frame + 4;
    board->send(frame, 1); /* A zero ends whatever a bootloader has printed. */
    tuner_put(&at, board->sequence, 2);
    put_floats(&at, rig->limits.output_low, rig->limits.output_high);
    put_floats(&at, rig->limits.reading_low, rig->limits.reading_high);
    tuner_put_float(&at, rig->limits.answer_change);
    tuner_put(&at, rig->limits.answer_ms, 4);
    tuner_put(&at, rig->limits.longest_ms, 4);
    tuner_put_float(&at, rig->safe_output);
    tuner_put(&at, rig->shortest_period_us, 4);
    tuner_put(&at, rig->longest_period_us, 4);
    finish(board, frame, at);
}

/* Gains go back as the board holds them. */
static void send_reply(tuner_board *board, uint8_t command, uint8_t slot)
{
    uint8_t frame[TUNER_FRAME_MAX] = {0, REPLY, board->verdict}, *at = frame + 3;
    tuner_put(&at, board->sequence, 2);
    if (command == GAINS && slot < TUNER_SLOTS) {
        const tuner_pid_config *gains = &board->slots[slot];
        put_floats(&at, gains->kp, gains->b);
        put_floats(&at, gains->integration, gains->decay);
        put_floats(&at, gains->slope, gains->tracking);
    } else if (command == GAINS && board->run.rules) {
        const float *piece = tuner_rules_piece(board->run.rules, slot - TUNER_RULES_SLOT);
        for (uint8_t i = 0; i < TUNER_PIECE; i++) {
            tuner_put_float(&at, piece[i]);
        }
    }
    finish(board, frame, at);
}

/* A fault stays latched until the host configures the board again. */
static void halt(tuner_board *board, tuner_fault fault)
{
    board->rig->drive(board->rig->safe_output);
    board->run.output = board->rig->safe_output;
    board->run.anchored = false;
    if (board->state == RUNNING) {
        board->state = fault ? FAULTED : IDLE;
        board->fault = (uint8_t)fault;
        send_status(board);
    }
}

static bool get_floats(const uint8_t **at, float *first, float *second)
{
    *first = tuner_get_float(at);
    *second = tuner_get_float(at);
    return tuner_pid_finite(*first) && tuner_pid_finite(*second);
}

static uint8_t configure(tuner_board *board, const uint8_t *at)
{
    const tuner_limits *most = &board->rig->limits;
    tuner_limits asked;
    bool finite = get_floats(&at, &asked.output_low, &asked.output_high);
    finite &= get_floats(&at, &asked.reading_low, &asked.reading_high);
    asked.answer_change = tuner_get_float(&at);
    asked.answer_ms = tuner_get(&at, 4);
    asked.longest_ms = tuner_get(&at, 4);
    const uint32_t period_us = tuner_get(&at, 4);
    if (!finite || !tuner_pid_finite(asked.answer_change) || asked.output_low >= asked.output_high
        || asked.reading_low >= asked.reading_high || period_us == 0 || period_us > INT32_MAX) {
        return MALFORMED;
    }
    if (asked.output_low < most->output_low || asked.output_high > most->output_high
        || asked.reading_low < most->reading_low || asked.reading_high > most->reading_high
        || asked.answer_change < most->answer_change || asked.answer_ms > most->answer_ms
        || asked.longest_ms > most->longest_ms || period_us < board->rig->shortest_period_us
        || period_us > board->rig->longest_period_us) {
        return BEYOND_LIMITS;
    }
    board->state = IDLE;
    halt(board, TUNER_OK);
    board->fault = TUNER_OK;
    board->limits = asked;
    board->period_us = period_us;
    board->loaded = 0;
    if (board->run.rules) {
        board->run.rules->missing = 0; /* No later piece may complete rules that were begun. */
    }
    return ACCEPTED;
}

static uint8_t load_rules(tuner_board *board, uint8_t piece, const float *values)
{
    tuner_rules *rules = board->run.rules;
    if (board->state == RUNNING && tuner_run_needs_rules(&board->run)) {
        return NOT_NOW;
    }
    if (!rules || !rules->load(rules, piece, values)) {
        return MALFORMED;
    }
    rules->config.low = board->limits.output_low;
    rules->config.high = board->limits.output_high;
    rules->config.safe_output = board->rig->safe_output;
    /* Staged segments are forgotten, so that none can start the rules before they are whole. */
    board->loaded &= ((1 << TUNER_SLOTS) - 1) << TUNER_SEGMENTS;
    board->loaded |= (uint8_t)((rules->missing == 0) << (TUNER_SEGMENTS + TUNER_RULES_SLOT));
    return ACCEPTED;
}

static uint8_t load_gains(tuner_board *board, const uint8_t *at)
{
    const uint8_t slot = *at++;
    float values[TUNER_PIECE];
    for (uint8_t i = 0; i < TUNER_PIECE; i += 2) {
        if (!get_floats(&at, &values[i], &values[i + 1])) {
            return MALFORMED;
        }
    }
    if (slot >= TUNER_RULES_SLOT) {
        return load_rules(board, slot - TUNER_RULES_SLOT, values);
    }
    const tuner_pid_config gains = {
        values[0], values[1], values[2], values[3], values[4], values[5],
        board->limits.output_low, board->limits.output_high, board->rig->safe_output,
    };
    board->slots[slot] = gains;
    board->loaded |= (uint8_t)(1 << (TUNER_SEGMENTS + slot));
    return ACCEPTED;
}

static uint8_t stage(tuner_board *board, const uint8_t *at)
{
    const uint8_t index = *at++;
    const uint8_t slots = board->run.rules ? TUNER_RULES_SLOT + 1 : TUNER_SLOTS;
    tuner_segment segment;
    segment.kind = *at++;
    segment.slot = *at++;
    segment.hold = (uint16_t)tuner_get(&at, 2);
    segment.steps = tuner_get(&at, 4);
    bool finite = get_floats(&at, &segment.level, &segment.other_level);
    finite &= get_floats(&at, &segment.setpoint, &segment.hysteresis);
    if (!finite || index >= TUNER_SEGMENTS || segment.kind > TUNER_CHIRP
        || segment.slot >= slots || segment.hold == 0 || segment.steps == 0) {
        return MALFORMED;
    }
    if (tuner_closed(&segment) && !(board->loaded >> (TUNER_SEGMENTS + segment.slot) & 1)) {
        return NOT_NOW;
    }
    board->staged[index] = segment;
    board->loaded |= (uint8_t)(1 << index);
    return ACCEPTED;
}

/* A run that is under way hands over at its next tick, so that sampling stays even. */
static uint8_t start(tuner_board *board, const uint8_t *at)
{
    const uint8_t number = *at++, count = *at++;
    float guard_low, guard_high;
    if (!get_floats(&at, &guard_low, &guard_high) || count == 0 || count > TUNER_SEGMENTS) {
        return MALFORMED;
    }
    if (~board->loaded & ((1 << count) - 1)) {
        return NOT_NOW;
    }
    if (board->state != RUNNING) {
        board->state = RUNNING;
        board->starting = true;
    }
    board->run_number = number;
    board->run.guard_low = guard_low;
    board->run.guard_high = guard_high;
    board->started_ms = board->now_ms;
    tuner_run_begin(&board->run, board->staged, count);
    return ACCEPTED;
}

static uint8_t obey(tuner_board *board, uint8_t command, const uint8_t *at)
{
    if (command == STOP) {
        return ACCEPTED;
    }
    if (command == CONFIGURE) {
        return configure(board, at);
    }
    if (board->state == FRESH || board->state == FAULTED) {
        return NOT_NOW;
    }
    return command == GAINS     ? load_gains(board, at)
           : command == SEGMENT ? stage(board, at)
                                : start(board, at);
}

void tuner_board_init(tuner_board *board, const tuner_rig *rig, tuner_send send, uint32_t now_us)
{
    memset(board, 0, sizeof *board);
    board->rig = rig;
    board->send = send;
    board->clock_us = now_us;
    halt(board, TUNER_OK);
}

void tuner_board_receive(tuner_board *board, uint8_t byte)
{
    const uint8_t length = tuner_wire_receive(&board->receiver, byte);
    const uint8_t *at = board->receiver.bytes;
    const uint8_t command = *at++;
    if (length == 0 || command < HELLO || command > START || length != LENGTHS[command - HELLO]) {
        return;
    }
    if (command == HELLO) {
        /* A new host's greeting does not keep an old host's trial alive. */
        send_identity(board);
        return;
    }
    board->heard_ms = board->now_ms;
    board->attended = true;
    if (command == PING) {
        return;
    }
    const uint16_t number = (uint16_t)tuner_get(&at, 2);
    if (command == RESEND) {
        if ((uint16_t)(board->counter - 1 - number) < TUNER_HISTORY) {
            send_sample(board, number);
        }
        return;
    }
    if (command == STOP) {
        halt(board, TUNER_OK); /* In or out of sequence. */
    }
    /* The next command is obeyed, a repeat is only answered again, and any other is late. */
    if (number == (uint16_t)(board->sequence + 1)) {
        board->sequence = number;
        board->verdict = obey(board, command, at);
    }
    if (number == board->sequence) {
        send_reply(board, command, *at);
    }
}

static void tick(tuner_board *board)
{
    if (tuner_run_over(&board->run)) {
        halt(board, TUNER_OK);
        return;
    }
    tuner_sample *sample = &board->history[board->counter % TUNER_HISTORY];
    sample->reading = board->rig->read();
    const tuner_fault fault = tuner_run_step(&board->run, &board->limits, board->slots,
                                             board->rig->safe_output, sample->reading, board->now_ms);
    sample->output = fault ? board->rig->safe_output : board->run.output;
    board->rig->drive(sample->output);
    sample->place = (uint8_t)(board->run_number << 2 | board->run.index);
    send_sample(board, board->counter++);
    if (fault) {
        halt(board, fault);
    }
}

uint32_t tuner_board_poll(tuner_board *board, uint32_t now_us)
{
    if (now_us - board->clock_us >= 1000) {
        const uint32_t elapsed_ms = (now_us - board->clock_us) / 1000;
        board->now_ms += elapsed_ms;
        board->clock_us += 1000 * elapsed_ms;
    }
    if (board->attended && board->now_ms - board->heard_ms >= SILENCE_MS) {
        board->attended = false;
        halt(board, TUNER_HOST_SILENT);
    }
    if (board->state == RUNNING && board->now_ms - board->started_ms > board->limits.longest_ms) {
        halt(board, TUNER_TOO_LONG);
    }
    if (board->starting) {
        board->starting = false;
        board->next_tick_us = now_us;
    }
    const uint32_t late_us = now_us - board->next_tick_us;
    if (board->state == RUNNING && late_us <= INT32_MAX) {
        if (late_us >= board->period_us) {
            halt(board, TUNER_OVERRUN);
        } else {
            board->next_tick_us += board->period_us;
            tick(board);
        }
    }
    if (board->attended && board->now_ms - board->reported_ms >= STATUS_MS) {
        send_status(board);
    }
    const uint32_t until_tick_us = board->next_tick_us - now_us;
    return board->state == RUNNING && until_tick_us < POLL_US ? until_tick_us : POLL_US;
}
