"""Logs that leave out something on which the loop's safety depends."""
