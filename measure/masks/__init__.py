"""Checking a transmitter against a spectral mask.

1. `library` loads a mask, and `mask` places it on a frequency grid.
2. The spectrum is measured as a `trace` on that grid. `analyser` and its `detectors` do so for samples, which
   come from a recording (`measurement`) or a radio (`live`). `scan_trace` does so for a scan file.
3. `margins` compares the trace with the mask, `verdict` decides, and `result` adds the `figures`.
"""
