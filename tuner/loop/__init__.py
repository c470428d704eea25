"""How good a controller is: the closed loop in time and in frequency, many candidates at once."""
