"""From a problem to a design: the least cost among stable loops within the Ms limit."""
