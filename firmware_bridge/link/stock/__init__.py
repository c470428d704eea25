"""Firmware that runs a loop of its own, driven as it is."""
