/* What mcu.py needs of an emulated microcontroller. Times count from its opening. */
#include <stddef.h>
#include <stdint.h>

typedef struct {
    double (*read)(uint64_t now_us);
    void (*drive)(uint64_t now_us, double output);
    void (*send)(const uint8_t *bytes, size_t length);
} mcu_pins;

typedef struct mcu mcu;

mcu *mcu_open(const mcu_pins *pins, const void *sketch);
void mcu_reset(mcu *self);
/* Hands it bytes from the host, and runs it until then. */
void mcu_run(mcu *self, const uint8_t *bytes, size_t length, uint64_t until_us);
void mcu_close(mcu *self);
