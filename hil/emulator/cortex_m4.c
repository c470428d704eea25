/* host.c on a bare Cortex-M4F. Its pins, its line and its clock are cortex_m4.py's, reached by
 * semihosting: every message is a record, and some have bytes after them. */
#include "mcu.h"

enum { SYS_OPEN = 1, SYS_WRITE = 5, SYS_READ = 6, SYS_EXIT = 0x18 };

typedef struct {
    uint64_t time_us;
    double value;
    uint32_t kind, length;
} record;

static uintptr_t in, out;
static uint8_t bytes[4096];
extern char stack_top[];

static uintptr_t call(uintptr_t operation, uintptr_t a, uintptr_t b, uintptr_t c)
{
    const uintptr_t arguments[] = {a, b, c};
    register uintptr_t r0 __asm__("r0") = operation;
    register const uintptr_t *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static void leave(void)
{
    call(SYS_EXIT, 0, 0, 0);
}

static void move(uintptr_t operation, uintptr_t file, const void *data, size_t length)
{
    for (size_t left = length; left > 0;) {
        const size_t after = call(operation, file, (uintptr_t)data + length - left, left);
        if (after >= left) {
            leave(); /* The host has gone. */
        }
        left = after;
    }
}

static void tell(uint32_t kind, uint64_t now_us, double value, const uint8_t *data, size_t length)
{
    const record told = {now_us, value, kind, length};
    move(SYS_WRITE, out, &told, sizeof told);
    move(SYS_WRITE, out, data, length);
}

static record hear(void)
{
    record heard;
    move(SYS_READ, in, &heard, sizeof heard);
    move(SYS_READ, in, bytes, heard.length);
    return heard;
}

static double read_pin(uint64_t now_us)
{
    tell('r', now_us, 0, NULL, 0);
    return hear().value;
}

static void drive_pin(uint64_t now_us, double output)
{
    tell('d', now_us, output, NULL, 0);
}

static void send(const uint8_t *data, size_t length)
{
    tell('s', 0, 0, data, length);
}

static __attribute__((noinline)) void serve(void)
{
    static const mcu_pins pins = {read_pin, drive_pin, send};
    mcu *board = NULL;
    in = call(SYS_OPEN, (uintptr_t) ":tt", 0, 3);
    out = call(SYS_OPEN, (uintptr_t) ":tt", 4, 3);
    for (;;) {
        const record asked = hear();
        if (asked.kind == 'o') {
            board = mcu_open(&pins, bytes);
        } else if (asked.kind == 'x') {
            mcu_reset(board);
        } else {
            mcu_run(board, bytes, asked.length, asked.time_us);
        }
        tell('e', 0, 0, NULL, 0);
    }
}

/* QEMU has loaded the data, and cleared the rest of its RAM. */
void start(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xF << 20; /* The FPU. */
    __asm__ volatile("dsb\n isb");
    serve();
}

/* The stack, the reset, and then faults. */
__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {start, leave, leave}};
