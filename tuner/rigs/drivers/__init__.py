"""How a rig is opened, guarded and released, around the job that runs on it."""
