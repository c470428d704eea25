"""The real board library against a simulated plant, on this computer or an emulated Uno."""
