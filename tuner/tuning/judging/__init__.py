"""How good a controller is on a study: its trials, costs, limits and figures."""
