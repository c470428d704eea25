"""The built-in controllers that a user can name: a file or a folder for each."""
