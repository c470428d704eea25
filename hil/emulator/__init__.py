"""The real board library against a simulated plant, and stand-ins for other firmware."""
