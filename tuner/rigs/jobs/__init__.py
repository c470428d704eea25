"""What a command does on a rig: one interface, and a job for each kind of loop."""
