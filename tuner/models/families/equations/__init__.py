"""Nonlinear models: a plant's own equations, fitted to records."""
