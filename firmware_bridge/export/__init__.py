"""A controller as text for firmware: C for any law, and the PID in fixed point."""
