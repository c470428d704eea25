"""From what the user gave to a spec: plants, operating points, defaults and checks."""
