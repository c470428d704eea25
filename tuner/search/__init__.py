"""Optimizers behind ask/tell, and the one loop that drives them. No control theory here."""
