"""Tuning on hardware: `connect` and `emulate`, and the procedures that run on a rig."""
