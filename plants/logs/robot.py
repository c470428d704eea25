"""A robot's SysId tests, as records of one mechanism."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.errors import LogError
from plants.logs.events import Series, as_driven, as_read, lines_at, rows_for
from plants.logs.machine import MECHANISMS, Machine
from plants.logs.reading import Reading
from plants.logs.record import Record

BY_POSITION = tuple(name for name, measured in MECHANISMS.items() if measured == "position")

_LEAST_ROWS = 10


class Test(NamedTuple):
    """One motor in one test. The `voltage` may reach back before the test."""

    name: str
    voltage: Series
    measured: Series


def records_of(
    source: str, tests: list[Test], mechanisms: tuple[str, ...], notes: list[str], reading: Reading
) -> list[Record]:
    machine = Machine(target="wpilib", period=0.02, limits=(-12.0, 12.0), mechanisms=mechanisms)
    records = [
        record
        for test in tests
        if len(test.measured.time) >= _LEAST_ROWS and test.measured.varies
        if (record := _record(source, test, machine)).input.any()
    ]
    if not records:
        raise LogError(
            f"{source} holds SysId's tests, but in none does a driven motor move for {_LEAST_ROWS} "
            "rows. Check that the routine logs its voltage and its encoder, and run it again."
        )
    if reading.run is not None:
        raise LogError(f"All tests in {source} are fitted together. Leave --run out.")
    drive, output = records[0].labels
    told = [f"{source}: {len(records)} SysId tests, from {drive} to {output}.", *notes]
    if len(records) < len(tests):
        told.append(f"Left out {len(tests) - len(records)} tests in which nothing moves.")
    if mechanisms != ("flywheel",) and "simple-motor" in mechanisms:
        told.append("The gains will hold a position. For a speed, add --model flywheel.")
    against = [_direction(record, mechanisms) < 0 for record in records]
    records[0].notes.extend(told)
    if np.mean(against) < 0.5:
        return records
    records[0].warnings.append(
        f"{output} counts against the voltage, and is taken as inverted. Invert it in the "
        "robot's code too, or any feedback will run away."
    )
    pairs = zip(records, against, strict=True)
    return [replace(r, output=-r.output) if inverted else r for r, inverted in pairs]


def _record(source: str, test: Test, machine: Machine) -> Record:
    rows = rows_for(test.measured, [test.voltage], test.measured.time[-1])
    drive = as_driven(test.voltage, rows)
    return Record(
        time=np.round(rows - rows[0], 6),
        input=np.nan_to_num(drive),
        output=as_read(test.measured, rows),
        lines=lines_at(test.measured, rows),
        step=float(f"{np.median(np.diff(test.measured.time)):.2g}"),
        input_before=0.0,
        machine=machine,
        source=f"{source}, {test.name}",
        labels=(test.voltage.label, test.measured.label),
    )


def _direction(record: Record, mechanisms: tuple[str, ...]) -> float:
    drive, output = record.input[record.kept], record.output[record.kept]
    return float(drive @ output if mechanisms == ("flywheel",) else drive[:-1] @ np.diff(output))
