"""Tuning a firmware's own law, with its own loop running the trials."""
