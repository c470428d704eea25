"""The user's own C or C++: its files, its tunable numbers, and the process that runs it."""
