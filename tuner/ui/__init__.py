"""`tuner ui`: a local page over the stages. It has no tuning logic of its own."""
