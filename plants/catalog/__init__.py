"""Ready-made nonlinear plants, one file each, laid out as a user's plant file is.

A file defines `system`, its equations, and `bounds`: a range for each parameter to fit, or a
function that gives those ranges for a record. Its `plant` is the same as a python-control `nlsys`.
"""

from pathlib import Path

FILES = {
    path.stem.replace("_", "-"): path for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
}

NEVER_LINEAR = ("series-motor",)
"""Plants whose gain vanishes at rest, so that a model of one is always tuned on its equations."""
