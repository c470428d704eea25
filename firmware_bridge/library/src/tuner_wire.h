/* Frames: a message and its CRC-32, COBS-encoded and ended by a zero byte. */
#ifndef TUNER_WIRE_H
#define TUNER_WIRE_H

#include <stdint.h>

#define TUNER_MESSAGE_MAX 46
#define TUNER_FRAME_MAX (TUNER_MESSAGE_MAX + 6)

typedef struct {
    uint8_t bytes[TUNER_FRAME_MAX];
    uint8_t length;
} tuner_receiver;

/* Takes one byte. If it ends a sound frame, returns the length of the message, which is then at
 * the start of `bytes`. Otherwise returns 0. */
uint8_t tuner_wire_receive(tuner_receiver *receiver, uint8_t byte);

/* Turns the message at frame + 1 into a frame, in place, and returns that frame's length. */
uint8_t tuner_wire_seal(uint8_t *frame, uint8_t message_length);

/* Little-endian fields. Each moves the cursor past its field. */
uint32_t tuner_get(const uint8_t **cursor, uint8_t size);
float tuner_get_float(const uint8_t **cursor);
void tuner_put(uint8_t **cursor, uint32_t value, uint8_t size);
void tuner_put_float(uint8_t **cursor, float value);

#endif
