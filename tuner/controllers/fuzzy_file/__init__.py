"""The user's own fuzzy system, tuned in its own file."""
