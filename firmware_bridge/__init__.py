"""What runs on the board: control laws, their C source, and its export."""
