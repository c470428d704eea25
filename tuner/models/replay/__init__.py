"""The controller that ran during a log, run again: on the logged reading, or on a model."""
