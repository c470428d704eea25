"""Fuzzy control: rules that start as the best PID, and are searched under the same requirements."""
