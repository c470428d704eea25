"""Tuning on the rig itself: what to try next there, and what the trials have shown."""
