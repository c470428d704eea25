#include "tuner_wire.h"

#include <string.h>

static uint32_t crc32(const uint8_t *bytes, uint8_t length)
{
    uint32_t crc = 0xFFFFFFFFUL;
    while (length--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = (crc & 1) ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
        }
    }
    return ~crc;
}

uint8_t tuner_wire_receive(tuner_receiver *receiver, uint8_t byte)
{
    uint8_t *bytes = receiver->bytes;
    const uint8_t length = receiver->length;
    if (byte != 0) {
        /* A frame that fills the buffer is too long, and is dropped at its end. */
        if (length < TUNER_FRAME_MAX) {
            bytes[receiver->length++] = byte;
        }
        return 0;
    }
    receiver->length = 0;
    if (length < 6 || length == TUNER_FRAME_MAX) {
        return 0;
    }

    /* Each code byte gives the distance to the next, and all but the first stand for a zero. */
    unsigned next_code = bytes[0];
    for (uint8_t i = 1; i < length; i++) {
        bytes[i - 1] = i == next_code ? 0 : bytes[i];
        next_code += i == next_code ? bytes[i] : 0;
    }
    const uint8_t message_length = (uint8_t)(length - 5);
    const uint8_t *check = bytes + message_length;
    return next_code == length && tuner_get(&check, 4) == crc32(bytes, message_length)
               ? message_length
               : 0;
}

uint8_t tuner_wire_seal(uint8_t *frame, uint8_t message_length)
{
    uint8_t *end = frame + 1 + message_length, *code = frame;
    tuner_put(&end, crc32(frame + 1, message_length), 4);
    *end = 0;
    for (uint8_t *at = frame + 1; at <= end; at++) {
        if (*at == 0) {
            *code = (uint8_t)(at - code);
            code = at;
        }
    }
    return (uint8_t)(message_length + 6);
}

uint32_t tuner_get(const uint8_t **cursor, uint8_t size)
{
    uint32_t value = 0;
    for (uint8_t i = size; i > 0; i--) {
        value = value << 8 | (*cursor)[i - 1];
    }
    *cursor += size;
    return value;
}

float tuner_get_float(const uint8_t **cursor)
{
    const uint32_t bits = tuner_get(cursor, 4);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

void tuner_put(uint8_t **cursor, uint32_t value, uint8_t size)
{
    for (; size > 0; size--, value >>= 8) {
        *(*cursor)++ = (uint8_t)value;
    }
}

void tuner_put_float(uint8_t **cursor, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    tuner_put(cursor, bits, 4);
}
