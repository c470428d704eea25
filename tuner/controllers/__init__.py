"""The built-in controllers that --controller names: a file or a folder for each."""
