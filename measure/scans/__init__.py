"""Scan files: spectra that another program or instrument measured."""

from measure.scans.formats.reader import read_scan
from measure.scans.scan import Scan

__all__ = ["Scan", "read_scan"]
