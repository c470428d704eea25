"""Running a rig. The command line and the page are thin layers over `connect` and `emulate`.

Each of these uses only those below it:

- `connect`, `connection`: the public commands, and the files that they write.
- `boards`: one module for each firmware that can be connected to.
- `drivers`: how a rig is opened, guarded and released, under our own laws or under its own loop.
- `jobs`: identify, fit, tune and trial, for our own laws, a printer's heater and a motor.
- `procedures`: how trials of our own laws are planned, scored and chosen.

`emulation` builds a rig with no machine, from one module in `stand_ins`.
"""
