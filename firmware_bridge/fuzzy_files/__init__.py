"""The user's own fuzzy system, from a .fll or a .fis file, as an ordinary control law."""
