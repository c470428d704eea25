"""Logs of machines whose actuator or sensor is not ideal."""
