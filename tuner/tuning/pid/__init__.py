"""The search for a PID's gains, and the classic rules beside it."""
