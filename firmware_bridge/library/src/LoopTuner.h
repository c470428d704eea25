// loop-tuner on an Arduino: describe the rig, then call begin() in setup() and poll() in loop().
#ifndef LOOP_TUNER_H
#define LOOP_TUNER_H

#include <Arduino.h>

#include "tuner_board.h"

#ifdef __AVR__
#include <avr/sleep.h>
#include <avr/wdt.h>
#endif

class LoopTuner {
public:
    // The rig must outlive this object, as a global does.
    void begin(const tuner_rig &rig, unsigned long baud = 115200)
    {
        tuner_board_init(&board_, &rig, send, micros());
        Serial.begin(baud);
#ifdef ARDUINO_AVR_UNO
        // A sketch that hangs is reset, and starts safe. Older bootloaders cannot take this.
        wdt_enable(WDTO_2S);
#endif
    }

    void poll()
    {
#ifdef ARDUINO_AVR_UNO
        wdt_reset();
#endif
        const uint32_t began = micros();
        const uint32_t spare = tuner_board_poll(&board_, began);
        // One byte a call, so that a flood of them cannot hold up a tick.
        if (Serial.available() > 0) {
            tuner_board_receive(&board_, Serial.read());
        } else if (micros() - began + kTimerTickUs < spare) {
#ifdef __AVR__
            sleep_mode();  // Idle until the next interrupt.
#endif
        }
    }

protected:
    tuner_board board_;

private:
    static const uint32_t kTimerTickUs = 1100;

    static void send(const uint8_t *bytes, uint8_t length) { Serial.write(bytes, length); }
};

// Use this in place of LoopTuner to try fuzzy designs too. It needs more RAM and flash.
class FuzzyLoopTuner : public LoopTuner {
public:
    void begin(const tuner_rig &rig, unsigned long baud = 115200)
    {
        LoopTuner::begin(rig, baud);
        tuner_board_allow_fuzzy(&board_, &rules_);
    }

private:
    tuner_rules rules_;
};

#endif
