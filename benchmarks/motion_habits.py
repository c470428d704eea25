"""Logs of machines that move: with friction, with play, or that would fall."""
