"""Checking a transmitter against a spectral mask.

A mask from the `library` is laid on a frequency grid (`mask`). Samples become a `trace` on that grid in the
`analyser`, fed from a recording (`measurement`) or a radio (`live`); a scan file does in `scan_trace`.
`margins` compares the trace with the mask, `verdict` decides, and `result` adds the `figures`.
"""
