"""Write a simulated klippy.log of a hot end, for the manual. No hardware made these numbers.

Usage: python examples/simulate_klippy.py FILE
"""

import sys
from pathlib import Path

from tuner.ui.examples import EXAMPLES

path = Path(sys.argv[1])
path.parent.mkdir(parents=True, exist_ok=True)
path.write_text(EXAMPLES["example-klippy.log"].log())
