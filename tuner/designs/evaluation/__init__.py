"""How good a controller is: the spec, the problem that it poses, and the figures."""
