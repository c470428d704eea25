"""How far a fit can be trusted: intervals, plausible rivals, warnings and refusals."""
