// loop-tuner on an Arduino: describe the rig, then call begin() in setup() and poll() in loop().
#ifndef LOOP_TUNER_H
#define LOOP_TUNER_H

#include <Arduino.h>

#include "tuner_board.h"
#include "tuner_law.h"
#include "tuner_watchdog.h"

#ifdef __AVR__
#include <avr/sleep.h>
#endif

class LoopTuner {
public:
    // The rig must outlive this object, as a global does.
    void begin(const tuner_rig &rig, unsigned long baud = 115200)
    {
        tuner_board_init(&board_, &rig, send, micros());
        Serial.begin(baud);
        tuner_watchdog_start();
    }

    void poll()
    {
        tuner_watchdog_feed();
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

    // No guard runs while a write waits for the host. So a frame that does not fit is dropped
    // whole, and the host asks again.
    static void send(const uint8_t *bytes, uint8_t length)
    {
        static bool tells_room;  // A core that cannot tell always answers 0.
        const int room = Serial.availableForWrite();
        tells_room |= room > 0;
        // With a byte to spare: a Leonardo waits after filling a USB packet exactly.
        if (room > length || !tells_room) {
            Serial.write(bytes, length);
        }
    }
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

// Use this to try any single-loop law too: filters, feedforward, heat-cool or your own. It needs
// more RAM than an Uno has.
class LawLoopTuner : public LoopTuner {
public:
    void begin(const tuner_rig &rig, unsigned long baud = 115200)
    {
        LoopTuner::begin(rig, baud);
        tuner_board_allow_laws(&board_, &laws_);
    }

private:
    tuner_laws laws_;
};

#endif
