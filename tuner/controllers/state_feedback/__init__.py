"""State feedback: one drive, several sensors, an observer, and integral action on the first."""
