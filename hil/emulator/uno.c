/* An Uno under simavr. A0 reads millivolts; pin 3 drives a duty of 0 to 255, or -1 as an input. */
#include <stdlib.h>
#include <string.h>

#include <avr_adc.h>
#include <avr_extint.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "mcu.h"

#define CYCLES_PER_US 16
#define STEADY_CYCLES 400 /* analogWrite() passes through other duties on its way */
enum { DDRD = 0x2A, PORTD = 0x2B, TCCR2A = 0xB0, OCR2B = 0xB4, PIN3 = 1 << 3, COM2B1 = 1 << 5 };

struct mcu {
    mcu_pins pins;
    avr_t *avr;
    uint8_t waiting[4096];
    size_t count;
    int full, duty, driven;
    uint64_t duty_since, epoch;
};

static uint64_t cycles(const mcu *self)
{
    return self->epoch + self->avr->cycle;
}

static avr_irq_t *uart(const mcu *self, int line)
{
    return avr_io_getirq(self->avr, AVR_IOCTL_UART_GETIRQ('0'), line);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *context)
{
    mcu *self = context;
    const uint8_t byte = (uint8_t)value;
    if (irq->irq == UART_IRQ_OUTPUT) {
        self->pins.send(&byte, 1);
    } else {
        self->full = irq->irq == UART_IRQ_OUT_XOFF && value;
    }
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *context)
{
    mcu *self = context;
    (void)irq, (void)value;
    const double millivolts = self->pins.read(cycles(self) / CYCLES_PER_US);
    avr_raise_irq(avr_io_getirq(self->avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)millivolts);
}

static void no_sleep(avr_t *avr, avr_cycle_count_t how_long)
{
    (void)avr, (void)how_long;
}

static void no_log(avr_t *avr, const int level, const char *format, va_list arguments)
{
    (void)avr, (void)level, (void)format, (void)arguments;
}

static void tame(mcu *self)
{
    uint32_t flags = 0;
    avr_ioctl(self->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    /* Pin 3 is INT1 too, which simavr would poll on every cycle while it is low. */
    avr_extint_set_strict_lvl_trig(self->avr, 0, 0);
    avr_extint_set_strict_lvl_trig(self->avr, 1, 0);
}

/* `sketch` is the path of an ELF file. */
mcu *mcu_open(const mcu_pins *pins, const void *sketch)
{
    elf_firmware_t firmware = {0};
    avr_global_logger_set(no_log);
    if (elf_read_firmware(sketch, &firmware) != 0) {
        return NULL;
    }
    mcu *self = calloc(1, sizeof *self);
    self->pins = *pins;
    self->duty = self->driven = -1;
    self->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(self->avr);
    avr_load_firmware(self->avr, &firmware);
    self->avr->frequency = 1000000 * CYCLES_PER_US;
    self->avr->vcc = self->avr->avcc = self->avr->aref = 5000;
    self->avr->sleep = no_sleep;
    tame(self);
    for (int line = UART_IRQ_OUTPUT; line <= UART_IRQ_OUT_XOFF; line++) {
        avr_irq_register_notify(uart(self, line), on_uart, self);
    }
    avr_irq_register_notify(avr_io_getirq(self->avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                            on_conversion, self);
    return self;
}

void mcu_reset(mcu *self)
{
    const uint64_t before = cycles(self);
    avr_reset(self->avr);
    self->epoch = before - self->avr->cycle;
    self->full = 0;
    tame(self);
}

/* The timer raises no event for a PWM duty, and 0 and 255 bypass it, so the registers are read. */
static void watch_pin(mcu *self)
{
    const uint8_t *io = self->avr->data;
    const int duty = !(io[DDRD] & PIN3)      ? -1
                     : (io[TCCR2A] & COM2B1) ? io[OCR2B]
                     : (io[PORTD] & PIN3)    ? 255
                                             : 0;
    if (duty != self->duty) {
        self->duty = duty;
        self->duty_since = cycles(self);
    } else if (duty != self->driven && cycles(self) - self->duty_since > STEADY_CYCLES) {
        self->driven = duty;
        self->pins.drive(self->duty_since / CYCLES_PER_US, duty);
    }
}

void mcu_run(mcu *self, const uint8_t *bytes, size_t length, uint64_t until_us)
{
    const size_t room = sizeof self->waiting - self->count, taken = length < room ? length : room;
    memcpy(self->waiting + self->count, bytes, taken);
    self->count += taken;
    while (cycles(self) < until_us * CYCLES_PER_US) {
        if (self->count > 0 && !self->full) {
            avr_raise_irq(uart(self, UART_IRQ_INPUT), self->waiting[0]);
            memmove(self->waiting, self->waiting + 1, --self->count);
        }
        if (avr_run(self->avr) >= cpu_Done) {
            return;
        }
        watch_pin(self);
    }
}

void mcu_close(mcu *self)
{
    avr_terminate(self->avr);
    free(self);
}
