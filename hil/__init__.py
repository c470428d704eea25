"""Experiments on a rig: guarded trials, their journal, and rigs to try them on."""
