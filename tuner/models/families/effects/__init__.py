"""The actuator and the sensor as parts of the machine: their limits, dead band and hold."""
