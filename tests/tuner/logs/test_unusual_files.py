"""Archives of several parts, other programs' logs, and headings that leave something open."""

import gzip
import io
import tarfile
from itertools import pairwise

import machine_files as files
import numpy as np
import oversized
import pytest
import scipy.io

from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_experiments

LOG = oversized.table(3).encode()
_, SIGNALS = oversized.signals(4)
OCTOPRINT_OFF = b"2025-01-07 06:37:06,890 - serial.log is currently not enabled, you can enable\n"


def experiments(content, **flags):
    data = content.encode() if isinstance(content, str) else content
    return read_experiments(LogFile("log", data), Reading(**flags))


def read(content, **flags):
    return experiments(content, **flags)[0][0]


def tar(members):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            (info := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return data.getvalue()


def matlab_4(variables):
    scipy.io.savemat(data := io.BytesIO(), variables, format="4")
    return data.getvalue()


def headed(header):
    return "\n".join([header, *oversized.table(5).split("\n")[1:]])


@pytest.mark.parametrize("seed", range(5))
def test_a_gzip_of_several_members_is_read_whole(seed):
    cuts = [0, *sorted(np.random.default_rng(seed).integers(len(LOG), size=seed + 1)), len(LOG)]
    data = b"".join(gzip.compress(LOG[start:end]) for start, end in pairwise(cuts))
    assert read(data).output.tolist() == SIGNALS[:, 1].tolist()


def test_a_log_alone_in_a_tar_is_read():
    data = gzip.compress(tar({"logs/._a.csv": b"attributes", "logs/a.csv": LOG}))
    assert read(data).output.tolist() == SIGNALS[:, 1].tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(LOG) + gzip.compress(LOG)[:100], "gzip file, but is cut short"),
        (oversized.zipped({"a": LOG}) + oversized.zipped({"b": LOG}), "several archives joined"),
        (tar({"a": LOG}) * 2, "two files of one name"),
        (tar({"a": LOG, "b": LOG}), "an archive of 2 files"),
        (tar({"a": LOG})[:1000], "tar archive, but is cut short"),
        (b"\x28\xb5\x2f\xfd" + LOG, "Unpack it"),
        (b"ULog\x01\x12\x35\x01" + LOG, "PX4 ULog.*ulog2csv"),
        (b"\xa3\x95\x80\x80YFMT" + LOG, "ArduPilot.*mavlogdump"),
        (matlab_4({"log": SIGNALS}), "version 4.*-v7"),
        (OCTOPRINT_OFF * 3, "serial logging is off. Turn on"),
        (b"# Created by Octave 9\n# name: t\n 0\n 1\n\n# name: y\n 2\n 3\n", "again with -v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_whole_is_named(content, cause):
    with pytest.raises(LogError, match=cause):
        experiments(content)


def test_rows_after_octoprints_notice_are_read():
    assert read(OCTOPRINT_OFF + LOG).output.tolist() == SIGNALS[:, 1].tolist()


def test_a_wpilog_lists_what_moves_whatever_it_is_called():
    with pytest.raises(LogError, match=r"Those that move include: .*aux0.*pwm"):
        experiments(oversized.wpilog(4))


def test_a_header_with_too_few_names_is_mentioned():
    text = headed("time (s),pwm,temp,fan")
    with pytest.raises(LogError, match=r"4, 5\. Its header has 4 names for 5 columns, so"):
        read(text)
    assert "4 names for 5 columns" in " ".join(read(text, input=2, output=3).notes)


def test_columns_of_one_name_get_labels_of_their_own():
    record = read(headed("second,Volt,Volt,Volt,door"), input=2, output=3)
    assert record.labels == ("column 2: Volt", "column 3: Volt")
    assert [other.name for other in record.others] == ["column 4: Volt", "door"]


def sweep(written, heading, rows=slice(None)):
    return "\n".join([heading, *files.bode(written).split("\n")[1:][rows]])


@pytest.mark.parametrize(
    ("heading", "rows", "units"),
    [
        ("Frequency,Gain (dB),Phase (deg)", slice(None), r"\(Hz\) or \(rad/s\)"),
        ("Frequency (Hz),Gain,Phase (deg)", slice(15), r"\(dB\) or \(ratio\)"),
        ("Frequency (Hz),Gain (dB),Phase", slice(10), r"\(deg\) or \(rad\)"),
    ],
)
def test_a_sweeps_units_are_not_guessed(heading, rows, units):
    with pytest.raises(LogError, match=units):
        experiments(sweep("Frequency (Hz),Gain (dB),Phase (deg)", heading, rows))


@pytest.mark.parametrize("written", ["f (Hz),G (dB),P (deg)", "f (Hz),G (V/V),P (rad)"])
def test_a_sweeps_values_may_settle_its_units(written):
    found = experiments(sweep(written, "Frequency (Hz),Gain,Phase"))
    assert found.response == pytest.approx(experiments(files.bode()).response, rel=1e-4)
