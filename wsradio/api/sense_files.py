"""The files that `sense` and `watch` write: the result, the plot, two exports, and the occupancy log."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from measure.scans.formats.export import write_rtl_power, write_workbench
from wscore.files.text import FilePath
from wsradio.api.checks import check_csv_names, check_outputs
from wsradio.api.sense_result import SenseResult
from wsradio.api.sources import input_files


@dataclass(frozen=True)
class SenseOutputs:
    """The path of each output, or None where it is not wanted."""

    plot: FilePath | None
    rtl_power: FilePath | None
    workbench: FilePath | None
    log: FilePath | None
    result: FilePath | None

    @property
    def need_spectrum(self) -> bool:
        """Whether the spectrum is saved, so that the whole of each channel must be measured."""
        return any(path is not None for path in (self.plot, self.rtl_power, self.workbench))

    def checked(self, *inputs: object) -> Self:
        """Refuse, before the sweep, a file that could not be written or would replace another."""
        if all(path is None for path in vars(self).values()):
            return self
        check_outputs(
            input_files(*inputs), self.rtl_power, self.workbench, self.log, self.result, plot=self.plot
        )
        check_csv_names(self.rtl_power, self.workbench, self.log)
        if self.log is not None:
            from wsradio.monitoring.log import check_log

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

    def append_to_log(self, result: SenseResult) -> None:
        """Add a sweep to the log, if one is wanted."""
        if self.log is not None:
            from wsradio.monitoring.log import append_to_log

            append_to_log(self.log, result.to_record(), result.time, result.source, result.simulated)

    def save(self, result: SenseResult) -> None:
        """Save the result, and the plot and the exports if any spectrum was measured."""
        if self.result is not None:
            self.with_warnings(result).save(self.result)
        if result.trace is None:
            return
        if self.plot is not None:
            result.plot(self.plot)
        if self.workbench is not None:
            write_workbench(self.workbench, result.trace)
        if self.rtl_power is not None:
            write_rtl_power(self.rtl_power, result.trace, result.time or datetime.now())
