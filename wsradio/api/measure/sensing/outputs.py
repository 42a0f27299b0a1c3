"""The files that `sense` and `watch` can write."""

import os
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

from measure.scans.formats.export import write_rtl_power, write_workbench
from wscore.files.text import FilePath
from wsradio.api.measure.sensing.log import check_log
from wsradio.api.measure.sensing.result import SenseResult
from wsradio.api.outputs import check_outputs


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
