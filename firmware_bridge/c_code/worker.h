/* What the worker process, the experiments and the user's code know of each other. */
#ifndef TUNER_WORKER_H
#define TUNER_WORKER_H

#ifdef __cplusplus
extern "C" {
#endif

/* The candidate's values, which stand in for the numbers in the user's source. */
extern const double *tuner_values;

/* These are appended to the user's source. tuner_step calls their function. */
double tuner_step(double setpoint, double measured);
void tuner_setup(void);
extern const int tuner_reads_integers;

/* A signal as an argument of this type. An integer is rounded and saturated, as by a converter. */
#define TUNER_IS_INTEGER(type) ((type)0.5 == 0)
#define TUNER_MOST(type) (__builtin_ldexp(1, 8 * sizeof(type) - ((type)-1 < 0)) - 1)
#define TUNER_LEAST(type) ((type)-1 < 0 ? -TUNER_MOST(type) - 1 : 0)
#define TUNER_AS(type, x)                                                                          \
    (type)(!TUNER_IS_INTEGER(type) ? (x)                                                           \
           : (x) > TUNER_MOST(type) ? TUNER_MOST(type)                                             \
           : (x) < TUNER_LEAST(type) ? TUNER_LEAST(type)                                           \
                                     : (x) + ((x) < 0 ? -0.5 : 0.5))

typedef struct {
    long count;
    const double *at;
} tuner_array;

/* The experiments answer each request, which is a list of arrays. */
void tuner_serve(const tuner_array *request, double *reply);

/* Put all the user's variables back as they are at power-on, and construct them for a candidate.
 * With `trapping`, the first operation whose result is not a finite number is a fault. */
void tuner_power_on(const double *values, long candidate, double period, int trapping);

/* tuner_step, or the same with floating-point traps. */
extern double (*tuner_law)(double setpoint, double measured);

/* The periods since power-on, and the watchdog's ticks since the last of them. */
extern long tuner_periods;
extern volatile int tuner_stalled;

#ifdef __cplusplus
}
#endif
#endif
