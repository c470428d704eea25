"""A motor's speed or position, with friction that sticks and play in its gears."""
