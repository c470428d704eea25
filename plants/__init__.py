"""What is controlled: linear models, their sampled form, and the logs they are fitted to."""
