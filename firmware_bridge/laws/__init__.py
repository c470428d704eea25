"""Control laws, one file each, and what they share."""
