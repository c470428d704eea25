"""What oversized files cost to read or refuse, and how that cost grows with a log's width.

Each file is read in a process of its own, under a cap of 2 GB. Times are of the processor, and
leave out Python's start and the imports. All files are simulated.
"""

import gzip
import io
import json
import resource
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import scipy.io

CAP = 2_000_000_000
ROWS = 200

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def signals(width):
    """The names and rows of a heater's step, among signals that wander."""
    rng, time = np.random.default_rng(0), np.arange(ROWS)
    drive = 50.0 * (time >= 20)
    reading = 20 + 30 * (1 - np.exp(-np.maximum(time - 22, 0) / 30))
    others = rng.normal(size=(ROWS, width - 2)).cumsum(axis=0)
    names = ["pwm", "temp", *(f"aux{number}" for number in range(width - 2))]
    return names, np.column_stack([drive, reading, others]).round(2)


def table(width):
    names, rows = signals(width - 1)
    lines = (",".join(map(str, [time, *row])) for time, row in enumerate(rows.tolist()))
    return "\n".join([",".join(["time (s)", *names]), *lines, ""])


def row_for_each_value(width, form, header=""):
    names, rows = signals(width)
    return header + "".join(
        form.format(name=name, value=value, ms=1000 * time, minute=time // 60, second=time % 60)
        for time, row in enumerate(rows.tolist())
        for name, value in zip(names, row, strict=True)
    )


def teleplot(width):
    return row_for_each_value(width, ">{name}:{ms}:{value}\n")


def teleplot_export(width):
    header, *lines = table(width).splitlines()
    return ",\n".join([header.replace("time (s)", "timestamp(ms)"), *lines, ""])


def historian(width):
    return row_for_each_value(
        width, "{name},12:{minute:02}:{second:02},{value}\n", "tag,time,value\n"
    )


def wpilog(width, rows=50):
    """As wpiutil's datalog.adoc lays it out."""

    def record(entry, microseconds, payload):
        return struct.pack("<BHBI", 0x31, entry, len(payload), microseconds) + payload

    names, values = signals(width)
    parts = [b"WPILOG\x00\x01" + bytes(4)]
    for entry, name in enumerate(names, 1):
        texts = (struct.pack("<I", len(text)) + text for text in (name.encode(), b"double", b""))
        parts.append(record(0, 0, struct.pack("<BI", 0, entry) + b"".join(texts)))
    for time, row in enumerate(values[:rows].tolist()):
        parts += (record(n, 20_000 * time, struct.pack("<d", v)) for n, v in enumerate(row, 1))
    return b"".join(parts)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def xlsx(further_rows, sheets=1, text="note"):
    """Sheets that each hold a log, and then `further_rows` of XML. `text` is shared string 0."""
    log = "".join(
        f'<row r="{n}">' + "".join(f"<c><v>{v}</v></c>" for v in (n, *row)) + "</row>"
        for n, row in enumerate(signals(2)[1].tolist(), 1)
    )
    numbers = range(1, sheets + 1)
    listed = "".join(f'<sheet name="s{n}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{_RELATIONS}/worksheet" Target="worksheets/{n}.xml"/>'
        for n in numbers
    )
    sheet = f'<worksheet xmlns="{_MAIN}"><sheetData>{log}{further_rows}</sheetData></worksheet>'
    book = f'<workbook xmlns:r="{_RELATIONS}"><sheets>{listed}</sheets></workbook>'
    root = f'<Relationship Id="r" Type="{_RELATIONS}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{root}</Relationships>",
            "xl/workbook.xml": book,
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/sharedStrings.xml": f"<sst><si><t>{text}</t></si></sst>",
            **{f"xl/worksheets/{n}.xml": sheet for n in numbers},
        }
    )


def matlab(variables):
    scipy.io.savemat(data := io.BytesIO(), variables, do_compression=True)
    return data.getvalue()


def stray(cell):
    return f'<row><c r="{cell}"><v>1</v></c></row>'


def ods(empty_rows, empty_columns, sheets=1):
    """Sheets that each hold a log, and one more cell beyond that many empty rows and columns."""

    def cell(value):
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = ("".join(map(cell, (n, *row))) for n, row in enumerate(signals(2)[1].tolist()))
    log = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    log += (
        f'<table:table-row table:number-rows-repeated="{empty_rows}"><table:table-cell/>'
        "</table:table-row><table:table-row>"
        f'<table:table-cell table:number-columns-repeated="{empty_columns}"/>{cell(1)}'
        "</table:table-row>"
    )
    tables = "".join(f'<table:table table:name="s{n}">{log}</table:table>' for n in range(sheets))
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:spreadsheet>{tables}</office:spreadsheet>",
        }
    )


def xls(last_row, last_column, sheets=1):
    """Sheets that each hold a log and one more cell, as BIFF8 in a compound file ([MS-XLS])."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def substream(kind, records):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + b"".join(records) + record(0xA)

    def book(start):
        places = (struct.pack("<IHBB", start + n * len(sheet), 0, 1, 0) for n in range(sheets))
        return substream(5, (record(0x85, at + bytes([65 + n])) for n, at in enumerate(places)))

    log = np.column_stack([np.arange(ROWS), signals(2)[1]])
    cells = [*np.ndenumerate(log), ((last_row, last_column), 1.0)]
    sheet = substream(0x10, (record(0x203, struct.pack("<HHHd", *at, 0, v)) for at, v in cells))
    stream = book(len(book(0))) + sheet * sheets

    size, end, free = 4096, -2, -1  # Sector 0 holds the allocation table, and 1 the directory.
    count = -(-len(stream) // size)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i109i", 0x3E, 4, 0xFFFE, 12, 6, 1, 1, 1, 0, size, end, 0, end, 0, 0, *[free] * 108
    )
    chain = [-3, end, *range(3, count + 2), end]
    directory = b"".join(
        struct.pack("<64sHBB3i36xiQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, *rest)
        for name, kind, *rest in (
            ("Root Entry", 5, free, free, 1, end, 0),
            ("Workbook", 2, free, free, free, 2, len(stream)),
        )
    )
    allocation = struct.pack(f"<{len(chain)}i", *chain).ljust(size, b"\xff")
    padded = header.ljust(size, b"\0"), allocation, directory.ljust(size, b"\0")
    return b"".join(padded) + stream.ljust(count * size, b"\0")


OVERSIZED = {
    "12 sheets, each to T1000000.xlsx": lambda: xlsx(stray("T1000000"), sheets=12),
    "a cell at T1000001.xlsx": lambda: xlsx(stray("T1000001")),
    "a cell at T1000000.xlsx": lambda: xlsx(stray("T1000000")),
    "a cell at A1000000.xlsx": lambda: xlsx(stray("A1000000")),
    "a cell at XFD200.xlsx": lambda: xlsx(stray("XFD200")),
    "a far row whose cell has no address.xlsx": lambda: xlsx(
        '<row r="1000000">' + "<c><v>1</v></c>" * 200 + "</row>"
    ),
    "one long text in 100,000 cells.xlsx": lambda: xlsx(
        '<row><c t="s"><v>0</v></c></row>' * 100_000, text="x" * 32_000
    ),
    "12 sheets, each to T1000000.ods": lambda: ods(999_000, 19, sheets=12),
    "a cell at T1000000.ods": lambda: ods(999_000, 19),
    "12 sheets, each to IV65536.xls": lambda: xls(65_535, 255, sheets=12),
    "a cell at IV65536.xls": lambda: xls(65_535, 255),
    "a header of 100,000 names.csv": lambda: "t,u,y" + ",x" * 100_000 + "\n" + "1,2,3\n" * 20_000,
    "1,000 names over rows of 3.csv": lambda: "t,u,y" + ",x" * 997 + "\n" + "1,2,3\n" * 300_000,
    "a new name on each line.txt": lambda: "".join(f"u:1 y:2 n{k}:3\n" for k in range(50_000)),
    "50,000 tags.csv": lambda: (
        "tag,time,value\n" + "".join(f"n{k},12:00:{k % 60:02},1\n" for k in range(50_000))
    ),
    "20,000 entries.wpilog": lambda: wpilog(20_000, rows=2),
    "one line of 190 MB.gz": lambda: gzip.compress(b"1," * 95_000_000, 1),
    "20,000 vectors.mat": lambda: matlab({f"v{k}": np.arange(10.0) for k in range(20_000)}),
    "100,000,000 bytes as numbers.mat": lambda: matlab({"m": np.zeros((10**6, 100), np.int8)}),
    "a dotted key of 40 kB.toml": lambda: "a" + ".a" * 20_000 + " = 1",
    "a quoted one in a list.toml": lambda: "a = [{b = 1, 'a'" + ' . "a"' * 20_000 + " = 1}]",
    "a dotted table of 40 kB.toml": lambda: "[a" + ".a" * 20_000 + "]",
    "300,000 tables.toml": lambda: "".join(f"[a{k}.b.c.d]\n" for k in range(300_000)),
    "lists 5,000 deep.toml": lambda: "a = " + "[" * 5000 + "]" * 5000,
    "a key of 4 MB.toml": lambda: "ab" * 2_000_000 + " = 1",
    "a number of 100,000 digits.toml": lambda: "a = " + "1" * 100_000,
}
WIDE = {
    "columns.csv": (table, 100),
    "Teleplot signals.txt": (teleplot, 100),
    "Teleplot columns.csv": (teleplot_export, 100),
    "historian tags.csv": (historian, 100),
    "entries.wpilog": (wpilog, 400),
}


def read_here(path):
    """The outcome and the seconds, with any process that the reader starts."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    from tuner.errors import InputError, LogError
    from tuner.logs.read import Reading, read_records
    from tuner.storage.project import read_project

    def usages():
        return [*map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))]

    start = sum(each.ru_utime + each.ru_stime for each in usages())
    try:
        if path.suffix == ".toml":
            outcome = f"read: {read_project(path)}"
        else:
            named = Reading(input="pwm", output="temp") if path.suffix == ".wpilog" else Reading()
            outcome = f"read: {' to '.join(read_records(path, named)[0].labels)}"
    except (LogError, InputError) as error:
        outcome = f"refused: {str(error).replace(str(path), 'it')}"
    seconds = sum(each.ru_utime + each.ru_stime for each in usages()) - start
    return outcome, seconds


def read_capped(path, content):
    """`read_here`, in a process of its own. One that runs out of memory raises."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    done = subprocess.run([sys.executable, __file__, path], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def main(folder):
    for name, write in OVERSIZED.items():
        outcome, seconds = read_capped(folder / name, write())
        print(f"{name:42} {seconds:5.2f} s  {outcome[:60]}", flush=True)
    for name, (write, width) in WIDE.items():
        narrow, wide = (read_capped(folder / name, write(each)) for each in (width, 10 * width))
        print(
            f"{width} and {10 * width:,} {name:22} {narrow[1]:5.2f} and {wide[1]:5.2f} s, "
            f"{wide[1] / narrow[1]:4.1f}×  {wide[0][:40]}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(read_here(Path(sys.argv[1]))))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
