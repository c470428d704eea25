"""Guarded experiments on firmware that runs a loop of its own."""
