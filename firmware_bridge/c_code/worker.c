/* The process in which the user's code runs, so that no fault of it can reach the tuner.
 *
 * It reads requests from its input: the length of the reply, the number of arrays, the length of
 * each, and then their numbers. All are doubles. It ends when its input closes. */
#define _GNU_SOURCE
#include <execinfo.h>
#include <fcntl.h>
#include <fenv.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

#include "worker.h"

#define TICK_MICROSECONDS 250000
#define MOST_TICKS 8 /* A step that takes two seconds is taken never to end. */
#define MOST_MEMORY (2L << 30)
#define MOST_VARIABLE_BYTES (1L << 20) /* They are copied for every candidate. */
#define MOST_ARRAYS 16
#define TRAPS (FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW)

/* The linker marks where the program's variables and its constructors lie. */
extern char __data_start[], _end[];
extern void (*__init_array_start[])(void), (*__init_array_end[])(void);

const double *tuner_values;
double (*tuner_law)(double, double);
long tuner_periods;
volatile int tuner_stalled;

static char *variables_at_power_on;
static double period_microseconds;
static long running_candidate;
static int faults;

static void serve(void) __attribute__((constructor(101)));

__attribute__((weak)) void tuner_setup(void) {}

__attribute__((weak)) unsigned long micros(void)
{
    return (unsigned long)(tuner_periods * period_microseconds + 0.5);
}

__attribute__((weak)) unsigned long millis(void) { return micros() / 1000; }

static double trapped_step(double setpoint, double measured)
{
    feenableexcept(TRAPS);
    const double output = tuner_step(setpoint, measured);
    fedisableexcept(TRAPS);
    return output;
}

void tuner_power_on(const double *values, long candidate, double period, int trapping)
{
    memcpy(__data_start, variables_at_power_on, _end - __data_start);
    tuner_values = values;
    running_candidate = candidate;
    period_microseconds = 1e6 * period;
    tuner_law = trapping ? trapped_step : tuner_step;
    if (trapping) feenableexcept(TRAPS);
    for (void (**constructor)(void) = __init_array_start; constructor < __init_array_end; constructor++) {
        if (*constructor != serve) (*constructor)();
    }
    tuner_setup();
    if (trapping) fedisableexcept(TRAPS);
}

/* Write the signal, the candidate and the call stack as one line, and end. */
static void report(int signal)
{
    if (signal == SIGALRM && ++tuner_stalled < MOST_TICKS) return;
    void *frames[32];
    dprintf(faults, "\nfault %d %ld", signal, running_candidate);
    const int count = backtrace(frames, 32);
    /* The first two are the handler's own. Those after the third are return addresses. */
    for (int i = 2; i < count; i++) dprintf(faults, " %p", (char *)frames[i] - (i > 2));
    _exit(1);
}

static void guard(void)
{
    const int signals[] = {SIGALRM, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT};
    const stack_t stack = {.ss_sp = malloc(1 << 18), .ss_size = 1 << 18};
    const struct sigaction action = {.sa_handler = report, .sa_flags = SA_ONSTACK | SA_RESTART};
    void *frame;
    backtrace(&frame, 1); /* Its first call loads a library, which a handler must not. */
    sigaltstack(&stack, NULL);
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) sigaction(signals[i], &action, NULL);
    setrlimit(RLIMIT_AS, &(struct rlimit){MOST_MEMORY, MOST_MEMORY});
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
}

static void watch(long microseconds)
{
    const struct timeval tick = {0, microseconds};
    setitimer(ITIMER_REAL, &(struct itimerval){tick, tick}, NULL);
}

static double *received(FILE *requests, long count)
{
    double *numbers = malloc(sizeof(double) * (count + 1));
    if (!numbers || fread(numbers, sizeof(double), count, requests) != (size_t)count) _exit(0);
    return numbers;
}

/* This runs before any of the user's constructors, and never returns. */
static void serve(void)
{
    FILE *requests = fdopen(dup(0), "rb"), *replies = fdopen(dup(1), "wb");
    const int nowhere = open("/dev/null", O_RDWR);
    faults = dup(2);
    dup2(nowhere, 0); /* The user's code may print. */
    dup2(nowhere, 1);
    if (!getenv("UBSAN_OPTIONS")) dup2(nowhere, 2);
    if (_end - __data_start > MOST_VARIABLE_BYTES) {
        dprintf(faults, "\ntoo large");
        _exit(1);
    }
    guard();
    variables_at_power_on = malloc(_end - __data_start);
    memcpy(variables_at_power_on, __data_start, _end - __data_start);

    for (;;) {
        tuner_array request[MOST_ARRAYS];
        double *sizes = received(requests, 2), *lengths = received(requests, sizes[1]);
        double *reply = calloc(sizes[0] + 1, sizeof(double));
        for (int i = 0; i < sizes[1]; i++) {
            request[i] = (tuner_array){lengths[i], received(requests, lengths[i])};
        }
        watch(TICK_MICROSECONDS);
        tuner_serve(request, reply);
        watch(0);
        fwrite(reply, sizeof(double), sizes[0], replies);
        fflush(replies);
        for (int i = 0; i < sizes[1]; i++) free((void *)request[i].at);
        free(reply);
        free(lengths);
        free(sizes);
    }
}

int main(void) { return 1; }
