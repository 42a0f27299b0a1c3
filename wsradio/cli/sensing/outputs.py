"""The files that `sense` can write."""

from dataclasses import astuple, dataclass
from pathlib import Path

from wscore.errors import FileError
from wscore.files.output import check_writable
from wsradio.api.sensing.log import check_log
from wsradio.api.sensing.result import SenseResult
from wsradio.cli.output import note, warn


@dataclass(frozen=True)
class Outputs:
    plot: Path | None
    rtl_power: Path | None
    workbench: Path | None
    log: Path | None

    @property
    def need_spectrum(self) -> bool:
        return bool(self.plot or self.rtl_power or self.workbench)

    def check(self, *inputs: str | None) -> None:
        """Refuse, before the sweep, a file that could not be written or would replace another."""
        read = [name for name in inputs if name]
        # A SigMF recording is two files, and either name or their stem opens it.
        read += [f"{name.split('.sigmf-')[0]}.sigmf-{part}" for name in read for part in ("meta", "data")]
        paths = [path for path in astuple(self) if path]
        for at, path in enumerate(paths):
            check_writable(path, *read)
            if path.resolve() in [other.resolve() for other in paths[:at]]:
                raise FileError(path, "two outputs have this name", "Give each its own.")
        if self.plot:
            from wsradio.plots.figure import check_plot_path

            check_plot_path(self.plot)
        if self.log:
            check_log(self.log)

    def save(self, result: SenseResult) -> None:
        if result.failure and result.trace is None:
            return
        writers = result.plot, result.export_rtl_power, result.export_wwb
        for path, write in zip((self.plot, self.rtl_power, self.workbench), writers, strict=True):
            if path:
                write(path)
                note(f"Saved {path}")
        if self.workbench and result.unit != "dBm":
            warn(f"Wireless Workbench will take the levels for dBm, and they are uncalibrated {result.unit}.")
        if result.simulated and (self.workbench or self.rtl_power):
            warn("The exported spectrum is simulated, and its format has no place to say so.")
