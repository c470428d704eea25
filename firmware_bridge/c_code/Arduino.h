/* As much of the Arduino core as a controller needs. Time is simulated, and pins do nothing. */
#ifndef Arduino_h
#define Arduino_h

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef uint8_t byte;
typedef uint16_t word;
typedef bool boolean;
enum { LOW, HIGH };
enum { INPUT, OUTPUT, INPUT_PULLUP };
enum { LED_BUILTIN = 13, A0, A1, A2, A3, A4, A5, A6, A7 };

#define PI 3.1415926535897932384626433832795
#define PROGMEM
#define F(text) text
#define pgm_read_byte(address) (*(const uint8_t *)(address))
#define pgm_read_word(address) (*(const uint16_t *)(address))
#define pgm_read_float(address) (*(const float *)(address))
#define constrain(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))
#define sq(x) ((x) * (x))

static inline long map(long x, long from_low, long from_high, long to_low, long to_high)
{
    return (x - from_low) * (to_high - to_low) / (from_high - from_low) + to_low;
}

static inline void pinMode(int pin, int mode) {}
static inline void digitalWrite(int pin, int level) {}
static inline void analogWrite(int pin, int duty) {}
static inline int digitalRead(int pin) { return LOW; }
static inline int analogRead(int pin) { return 0; }
static inline void delay(unsigned long milliseconds) {}
static inline void delayMicroseconds(unsigned int microseconds) {}
static inline void interrupts(void) {}
static inline void noInterrupts(void) {}

#ifdef __cplusplus
extern "C" unsigned long millis(void), micros(void);

template <class A, class B> auto min(A a, B b) { return a < b ? a : b; }
template <class A, class B> auto max(A a, B b) { return a > b ? a : b; }

static struct {
    template <class... Any> void begin(Any...) {}
    template <class... Any> void print(Any...) {}
    template <class... Any> void println(Any...) {}
    int available() { return 0; }
    int read() { return -1; }
    operator bool() { return true; }
} Serial;
#else
unsigned long millis(void), micros(void);

#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define abs(x) ((x) > 0 ? (x) : -(x))
#endif

#endif
