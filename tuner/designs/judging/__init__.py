"""Whether a controller may be handed over: the one verdict that every surface shows."""
