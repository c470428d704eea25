"""What a long klippy.log costs to read and to fit, beside `import control`.

The log is a simulated printer's: starts of Klipper, each with a heat-up and hours of printing.
"""

import argparse
import tempfile
from pathlib import Path

import printers
from log_speed import compare

GAINS = 22.2, 1.08, 114.0
MCU = (
    "mcu: mcu_awake=0.015 mcu_task_avg=0.000019 mcu_task_stddev=0.000017 bytes_write=71079 "
    "bytes_read=285775 bytes_retransmit=9 bytes_invalid=0 send_seq=5681 receive_seq=5681 "
    "retransmit_seq=2 srtt=0.000 rttvar=0.000 rto=0.025 ready_bytes=40 upcoming_bytes=0 "
    "freq=63999418 "
)
READ = "import sys; from tuner.logs.read import *; read_records(sys.argv[1], Reading())"


def write_log(path, megabytes, padding):
    heater = printers.random_heater(0)
    above = printers.klippy_log(heater, GAINS, 0).partition("Stats")[0]
    rows = printers.run(heater, "klipper", GAINS, 6 * 3600, 0, fan_at=400)
    start = above + "".join(
        f"Stats {740 + k:.1f}: gcodein=0 {padding}heater_bed: target=60 temp=60.{k % 3} pwm=0.310 "
        f"sysload=0.24 extruder: target={target:.0f} temp={reading:.1f} pwm={drive:.3f}\n"
        for k in range(6 * 3600 - 1)
        for _, _, reading, drive, target in [rows[int(k / 0.3)]]
    )
    size = int(megabytes * 1e6)
    path.write_text((start * (size // len(start) + 1))[:size])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    options, rival = parser.parse_args(), [["-c", "import control"]]
    with tempfile.TemporaryDirectory() as temporary:
        log = Path(temporary) / "klippy.log"
        for name, padding in (("one board's statistics", MCU), ("the heaters alone", "")):
            write_log(log, options.megabytes, padding)
            compare(f"read, lines with {name}", [["-c", READ, log]], rival, options.rounds)
            compare("  and fitted", [["-m", "tuner", "fit", log, "--json"]], rival, options.rounds)
