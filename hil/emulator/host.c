/* The board library on this computer, with a clock that the caller advances. */
#include <stdlib.h>

#include "mcu.h"
#include "tuner_law.h"

struct mcu {
    mcu_pins pins;
    tuner_rig rig;
    tuner_board board;
    tuner_laws laws;
    uint64_t now_us;
};

static mcu *current; /* A sketch's functions take no context. */

static float read_sensor(void)
{
    return (float)current->pins.read(current->now_us);
}

static void drive_actuator(float output)
{
    current->pins.drive(current->now_us, output);
}

static void send(const uint8_t *bytes, uint8_t length)
{
    current->pins.send(bytes, length);
}

/* `sketch` is a tuner_rig less its two functions. */
mcu *mcu_open(const mcu_pins *pins, const void *sketch)
{
    mcu *self = calloc(1, sizeof *self);
    self->pins = *pins;
    self->rig.read = read_sensor;
    self->rig.drive = drive_actuator;
    memcpy(&self->rig.safe_output, sketch, sizeof(tuner_limits) + 12);
    mcu_reset(self);
    return self;
}

void mcu_reset(mcu *self)
{
    current = self;
    tuner_board_init(&self->board, &self->rig, send, (uint32_t)self->now_us);
    tuner_board_allow_laws(&self->board, &self->laws);
}

void mcu_run(mcu *self, const uint8_t *bytes, size_t length, uint64_t until_us)
{
    current = self;
    for (size_t i = 0; i < length; i++) {
        tuner_board_receive(&self->board, bytes[i]);
    }
    while (self->now_us < until_us) {
        const uint64_t next = self->now_us + tuner_board_poll(&self->board, (uint32_t)self->now_us);
        self->now_us = next < until_us ? next : until_us;
    }
}

void mcu_close(mcu *self)
{
    free(self);
}
