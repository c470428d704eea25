"""From a file, as people really save it, to a record of time, input and output."""
