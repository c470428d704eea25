"""What is controlled: linear and nonlinear plants, their sampled form, and a log's `Record`."""
