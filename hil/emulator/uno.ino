// The emulated rig's sketch. Its ranges come from the compiler's command line.
#include <LoopTuner.h>

float readSensor()
{
    return SENSOR_LOW + analogRead(A0) * ((SENSOR_HIGH - SENSOR_LOW) / 1023);
}

void driveActuator(float output)
{
    // Counted from the safe output, so that a duty stands for it exactly.
    const float duty = SAFE_DUTY + (output - SAFE_OUTPUT) * (255 / (OUTPUT_HIGH - OUTPUT_LOW));
    analogWrite(3, constrain((int)(duty + 0.5f), 0, 255));
}

const tuner_rig rig = {
    readSensor,
    driveActuator,
    SAFE_OUTPUT,
    {OUTPUT_LOW, OUTPUT_HIGH, -__FLT_MAX__, __FLT_MAX__, 0, UINT32_MAX, UINT32_MAX},
    2000,
    INT32_MAX,
};

FuzzyLoopTuner tuner;

void setup()
{
    tuner.begin(rig);
}

void loop()
{
    tuner.poll();
}
