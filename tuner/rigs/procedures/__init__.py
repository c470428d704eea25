"""Trials of our own laws: what to try next on the rig, and what the trials have shown."""
