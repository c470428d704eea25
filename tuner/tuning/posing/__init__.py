"""From what the user gave to a study: plants, operating points, defaults and checks."""
