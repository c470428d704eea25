"""The model families. The engine finds each module here that has a PROPOSAL or a CHALLENGER.

A CHALLENGER is a function that refits the leading `Estimate` with a richer family, or returns None.
"""
