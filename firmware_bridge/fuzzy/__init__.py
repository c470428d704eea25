"""Fuzzy control on the board: its law, its stored rules, and its exports."""
