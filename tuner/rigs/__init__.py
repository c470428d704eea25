"""Rigs from Python. The command line and the page are thin layers over this."""
