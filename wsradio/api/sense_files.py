"""The files that `sense` and `watch` can write."""

import csv
import io
import os
from codecs import BOM_UTF8
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from measure.scans.formats.export import write_rtl_power, write_workbench
from wscore.errors import FileError
from wscore.files.output import check_writable, csv_text, writing
from wscore.files.text import FilePath, read_head, reading
from wsradio.api.checks import check_outputs
from wsradio.api.sense_result import SenseResult


@dataclass(frozen=True)
class Outputs:
    plot: FilePath | None
    rtl_power: FilePath | None
    workbench: FilePath | None
    log: FilePath | None

    @property
    def of_spectrum(self) -> list[FilePath]:
        return [path for path in (self.plot, self.rtl_power, self.workbench) if path is not None]

    def checked(self, *inputs: FilePath | None) -> Self:
        """Refuse, before the sweep, a file that could not be written or would replace another."""
        read = [os.fspath(name) for name in inputs if name]
        # A SigMF recording is two files, and either name or their stem opens it.
        read += [f"{name.split('.sigmf-')[0]}.sigmf-{part}" for name in read for part in ("meta", "data")]
        check_outputs(read, self.rtl_power, self.workbench, self.log, plot=self.plot)
        if self.log is not None:
            check_log(self.log)
        return self

    def with_warnings(self, result: SenseResult) -> SenseResult:
        """Add what an exported file has no place to say."""
        warnings = list(result.warnings)
        if self.of_spectrum and result.trace is None:
            warnings.append("No spectrum was measured, so none is drawn or exported.")
        if self.workbench and result.unit != "dBm":
            warnings.append(f"Wireless Workbench will take the uncalibrated {result.unit} levels for dBm.")
        if result.simulated and (self.workbench or self.rtl_power):
            warnings.append("The exported spectrum is simulated, and its format has no place to say so.")
        return replace(result, warnings=tuple(warnings))

    def save_spectrum(self, result: SenseResult) -> None:
        if result.trace is None:
            return
        if self.plot is not None:
            from wsradio.plots.sense import draw_sensing

            draw_sensing(self.plot, result, result.trace)
        if self.workbench is not None:
            write_workbench(self.workbench, result.trace)
        if self.rtl_power is not None:
            write_rtl_power(self.rtl_power, result.trace, result.time or datetime.now())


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
