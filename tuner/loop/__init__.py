"""The closed loop in time and in frequency, computed for many candidate controllers at once."""
