"""The files that `sense` and `watch` write: the plot, two exports of the spectrum, and the occupancy log."""

import csv
import io
from codecs import BOM_UTF8
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from measure.scans.formats.export import write_rtl_power, write_workbench
from wscore.errors import FileError
from wscore.files.output import check_writable, csv_text, writing
from wscore.files.text import FilePath, read_head, reading
from wsradio.api.checks import check_csv_names, check_outputs
from wsradio.api.sense_result import SenseResult
from wsradio.api.sources import input_files

LOG_VERSION = 1
LOG_HEADER = "time,channel,low_mhz,high_mhz,state,usable,level,unit,signals,source,simulated,version"


@dataclass(frozen=True)
class SenseOutputs:
    """The path of each output, or None where it is not wanted."""

    plot: FilePath | None
    rtl_power: FilePath | None
    workbench: FilePath | None
    log: FilePath | None

    @property
    def need_spectrum(self) -> bool:
        """Whether the spectrum is saved, so that the whole of each channel must be measured."""
        return any(path is not None for path in (self.plot, self.rtl_power, self.workbench))

    def checked(self, *inputs: object) -> Self:
        """Refuse, before the sweep, a file that could not be written or would replace another."""
        check_outputs(input_files(*inputs), self.rtl_power, self.workbench, self.log, plot=self.plot)
        check_csv_names(self.rtl_power, self.workbench, self.log)
        if self.log is not None:
            check_log(self.log)
        return self

    def with_warnings(self, result: SenseResult) -> SenseResult:
        """Add warnings about what the exported formats cannot record."""
        warnings = list(result.warnings)
        if self.need_spectrum and result.trace is None:
            warnings.append("No spectrum was measured, so none is drawn or exported.")
        if self.workbench and result.unit != "dBm":
            warnings.append(f"Wireless Workbench will take the uncalibrated {result.unit} levels for dBm.")
        if result.simulated and (self.workbench or self.rtl_power):
            warnings.append("The exported spectrum is simulated, and its format has no place to say so.")
        return replace(result, warnings=tuple(warnings))

    def save_spectrum(self, result: SenseResult) -> None:
        """Save the plot and the exports, if any spectrum was measured."""
        if result.trace is None:
            return
        if self.plot is not None:
            result.plot(self.plot)
        if self.workbench is not None:
            write_workbench(self.workbench, result.trace)
        if self.rtl_power is not None:
            write_rtl_power(self.rtl_power, result.trace, result.time or datetime.now())


def is_log(path: FilePath) -> bool:
    """Whether a file is an occupancy log: a CSV file with a row for each channel of each sweep."""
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
