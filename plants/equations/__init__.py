"""Nonlinear plants, given as a python-control `nlsys`, and how they are made fast."""
