"""`export`: from a design to the text that goes into firmware, with what its user must know."""
