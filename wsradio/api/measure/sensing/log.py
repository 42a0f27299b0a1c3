"""The log of occupancy: a CSV file with a row for each channel of each sweep."""

import csv
import io
from codecs import BOM_UTF8
from pathlib import Path

from wscore.errors import FileError
from wscore.files.output import check_writable, csv_text, writing
from wscore.files.text import FilePath, read_head, reading
from wsradio.api.measure.sensing.result import SenseResult

LOG_VERSION = 1
LOG_HEADER = "time,channel,low_mhz,high_mhz,state,usable,level,unit,signals,source,simulated,version"


def is_log(path: FilePath) -> bool:
    return LOG_HEADER.encode() in read_head(path, len(LOG_HEADER) + len(BOM_UTF8))


def check_log(path: FilePath) -> None:
    """Refuse a log that cannot be written, or a file that holds something else."""
    check_writable(path)
    if Path(path).is_file():
        with reading(path), Path(path).open(encoding="utf-8-sig", errors="replace") as stream:
            first = stream.readline(len(LOG_HEADER) + 2)
        if first and first.strip() != LOG_HEADER:
            raise FileError(path, "this is not a log of occupancy, so it is left alone", "Name a new file.")


def append_to_log(path: FilePath, result: SenseResult) -> None:
    """Add a row for each channel, in one write, so that an interruption leaves whole sweeps."""
    check_log(path)
    text = io.StringIO()
    time = result.time.isoformat(timespec="seconds") if result.time else ""
    about = csv_text(result.source), str(result.simulated).lower(), LOG_VERSION
    for c in result.channels:
        level = "" if c.level is None else f"{c.level:.1f}"
        signals = " ".join(f"{signal.kind}@{signal.frequency_hz / 1e6:.3f}" for signal in c.signals)
        place = c.channel, f"{c.low_hz / 1e6:.9g}", f"{c.high_hz / 1e6:.9g}"
        row = time, *place, c.state, str(c.usable).lower(), level, result.unit, signals, *about
        csv.writer(text, lineterminator="\n").writerow(row)
    with writing(path), Path(path).open("ab") as stream:
        size = stream.tell() if stream.seekable() else 0
        # An editor may save an empty file as a byte-order mark alone.
        start = f"{LOG_HEADER}\n" if size <= len(BOM_UTF8) else "" if _ends_a_line(path) else "\n"
        stream.write((start + text.getvalue()).encode(errors="backslashreplace"))


def _ends_a_line(path: FilePath) -> bool:
    with Path(path).open("rb") as stream:
        stream.seek(-1, io.SEEK_END)
        return stream.read() == b"\n"
