// The Heater example with room for any single-loop law. Only the class of `tuner` differs.
// It needs more RAM than an Uno or a Leonardo has.
//
// A heater on a MOSFET at pin 3, and a TMP36 on A0. Change the two functions and the limits to
// suit your rig. The limits are the last line of defence: the host can only narrow them.
#include <LoopTuner.h>

const int HEATER_PIN = 3;

float readSensor()
{
    return analogRead(A0) * (500.0f / 1023) - 50;  // °C
}

void driveActuator(float output)
{
    analogWrite(HEATER_PIN, (int)(output + 0.5f));
}

const tuner_rig rig = {
    readSensor,
    driveActuator,
    0,  // the safe output
    {
        0, 255,        // output limits
        0, 80,         // the safe range, °C
        1.0f, 60000,   // a large change of output must move the reading over 1 °C within 60 s
        3600000,       // the longest trial, ms
    },
    10000, 10000000,  // the shortest and longest period, µs
};

LawLoopTuner tuner;

void setup()
{
    tuner.begin(rig);
}

void loop()
{
    tuner.poll();
}
