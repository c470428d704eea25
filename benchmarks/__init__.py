"""Measurements, each a script. The tests run quick samples of them."""
