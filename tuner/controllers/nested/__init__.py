"""The parts of a cascade, which `cascade.py` puts together."""
