// A DC motor on an H-bridge (PWM at pin 5, direction at pin 4), and a quadrature encoder at pins
// 2 and 7. Change the two functions and the limits to suit your rig. The limits are the last line
// of defence: the host can only narrow them.
#include <LoopTuner.h>

const int PWM_PIN = 5, DIRECTION_PIN = 4, ENCODER_A = 2, ENCODER_B = 7;
const float COUNTS_PER_TURN = 300;

#ifdef ARDUINO_UNOR4_WIFI
const uint32_t SHORTEST_PERIOD_US = 5000;  // Its Serial waits while each frame is sent.
#else
const uint32_t SHORTEST_PERIOD_US = 2000;
#endif

volatile long counts;

void count()
{
    counts += digitalRead(ENCODER_B) ? 1 : -1;
}

float readSensor()
{
    static unsigned long before;
    noInterrupts();
    const long moved = counts;
    counts = 0;
    interrupts();
    const unsigned long now = micros(), elapsed = now - before;
    before = now;
    return moved * (60e6f / COUNTS_PER_TURN) / elapsed;  // rpm
}

void driveActuator(float output)
{
    digitalWrite(DIRECTION_PIN, output < 0);
    analogWrite(PWM_PIN, (int)(fabs(output) + 0.5f));
}

const tuner_rig rig = {
    readSensor,
    driveActuator,
    0,  // the safe output
    {
        -255, 255,    // output limits
        -3000, 3000,  // the safe range, rpm
        30.0f, 1000,  // a large change of output must move the reading over 30 rpm within 1 s
        120000,       // the longest trial, ms
    },
    SHORTEST_PERIOD_US, 1000000,  // the shortest and longest period, µs
};

LoopTuner tuner;

void setup()
{
    pinMode(DIRECTION_PIN, OUTPUT);
    tuner.begin(rig);
    pinMode(ENCODER_A, INPUT_PULLUP);
    pinMode(ENCODER_B, INPUT_PULLUP);
    attachInterrupt(digitalPinToInterrupt(ENCODER_A), count, RISING);
}

void loop()
{
    tuner.poll();
}
