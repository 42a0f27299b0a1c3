"""The exports to rtl_power's and Wireless Workbench's CSV."""

from datetime import datetime

import numpy as np

from measure.findings import SpectrumTrace
from measure.scans.formats.export import write_rtl_power, write_workbench
from measure.scans.formats.reader import read_scan
from tests.measure.scans.synthetic import Band


def test_rtl_power_export_reads_back_with_its_gaps(tmp_path):
    mhz, levels = Band(last=16).tv(15, 20).sweep(0.0125)
    kept = np.abs(mhz - 485) > 1
    rows = np.stack([levels[kept], levels[kept] + 3])
    times = datetime(2024, 3, 1), datetime(2024, 3, 1, 0, 1)
    write_rtl_power(tmp_path / "out.csv", SpectrumTrace(mhz[kept] * 1e6, rows, 12.5e3, times), times[0])
    scan = read_scan(tmp_path / "out.csv")
    assert (scan.format, scan.times) == ("rtl_power", times)
    np.testing.assert_allclose(scan.frequencies_hz, mhz[kept] * 1e6, atol=2, rtol=0)
    np.testing.assert_allclose(scan.history, rows, atol=0.01)


def test_workbench_export_keeps_peaks_at_25_khz(tmp_path):
    hz, levels = 470e6 + 5e3 * np.arange(20), np.full((1, 20), -100.0)
    levels[0, 11], levels[0, 18:] = -61.26, np.nan
    write_workbench(tmp_path / "out.csv", SpectrumTrace(hz, levels, 5e3))
    assert (tmp_path / "out.csv").read_text().split() == [
        "470.000,-100.0",
        "470.025,-100.0",
        "470.050,-61.3",
        "470.075,-100.0",
    ]
