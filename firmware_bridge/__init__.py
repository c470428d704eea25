"""What runs on the board: control laws, their export for each firmware, and the link to it."""
