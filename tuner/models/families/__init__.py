"""The model families. The engine finds each module here that has a PROPOSAL or a CHALLENGER."""
