"""A printer's heater, from the few snapshots that its firmware logs."""
