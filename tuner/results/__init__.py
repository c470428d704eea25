"""What the stages produce and store. These modules load quickly: no Numba here."""
