"""One set of poles for all the sensors on a drive, with a numerator and a dead time for each."""
