"""What a design promises of the machine, and whether a later log bears that out."""
