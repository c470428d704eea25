"""Converts a robot's SysId tests to records of one mechanism."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants.machine import MECHANISMS, Machine
from plants.record import Record
from tuner.errors import LogError
from tuner.logs.events import Readings, as_driven, as_read, lines_at, rows_for
from tuner.logs.reading import Reading

BY_POSITION = tuple(name for name, measured in MECHANISMS.items() if measured == "position")

_LEAST_ROWS = 10


class Test(NamedTuple):
    """One motor in one test. The `voltage` may reach back before the test.

    `motor` tells the motors of one mechanism apart, where it has several.
    """

    name: str
    voltage: Readings
    measured: Readings
    motor: str = ""


def records_of(
    source: str, tests: list[Test], mechanisms: tuple[str, ...], notes: list[str], reading: Reading
) -> list[Record]:
    machine = Machine(target="wpilib", period=0.02, limits=(-12.0, 12.0), mechanisms=mechanisms)
    moving = [
        (test.motor, record)
        for test in tests
        if len(test.measured.time) >= _LEAST_ROWS and test.measured.varies
        if (record := _record(source, test, machine)).input.any()
    ]
    records = [record for _, record in moving]
    if not records:
        raise LogError(
            f"{source} holds SysId's tests, but in none does a driven motor move for {_LEAST_ROWS} "
            "rows. Check that the routine logs its voltage and its encoder, and run it again."
        )
    if reading.run is not None:
        raise LogError(f"All tests in {source} are fitted together. Leave {option('run')} out.")
    _refuse_inverted_encoder(source, moving, mechanisms)
    drive, output = records[0].labels
    told = [f"{source}: {len(records)} SysId tests, from {drive} to {output}.", *notes]
    if len(records) < len(tests):
        told.append(f"Left out {len(tests) - len(records)} tests in which nothing moves.")
    if mechanisms != ("flywheel",) and "simple-motor" in mechanisms:
        told.append(
            f"The gains will hold a position. For a speed, add {option('model', 'flywheel')}."
        )
    records[0].notes.extend(told)
    return records


def _refuse_inverted_encoder(
    source: str, tests: list[tuple[str, Record]], mechanisms: tuple[str, ...]
) -> None:
    """Raise an error if an encoder counts against its motor's voltage.

    Summed over all its tests, a motor moves the way that it is driven, even against gravity.
    """
    agreement: dict[str, float] = defaultdict(float)
    for motor, record in tests:
        drive, output = record.input[record.kept], record.output[record.kept]
        by_speed = mechanisms == ("flywheel",)
        agreement[motor] += drive @ output if by_speed else drive[:-1] @ np.diff(output)
    if inverted := [motor for motor, total in agreement.items() if total < 0]:
        which = f" ({' and '.join(inverted)})" if all(inverted) else ""
        raise LogError(
            f"In {source}, the encoder{which} counts against the voltage, so any feedback would "
            "run away. Invert the encoder in the robot's code, and run the tests again."
        )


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
