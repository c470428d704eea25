"""The PID: its coordinates for a search, its stored form, and the classic rules."""
