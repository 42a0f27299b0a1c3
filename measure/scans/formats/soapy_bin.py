"""The binary output of soapy_power: a header and then single-precision levels, for each hop."""

import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from measure.scans.formats.blocks import Block, gather_blocks
from measure.scans.scan import MAX_FREQUENCY_HZ, MAX_POINTS, Scan
from wscore.errors import FileError
from wscore.files.text import FilePath, open_binary

SIGNATURE = b"SDRFF"
_VERSION = 2
# The signature, the version, the first bin, the step, and the size of the levels. The times are passed
# over, since they are off by the zone of the computer that wrote them.
_HEADER = struct.Struct("<5sB16xd8xd8xQ2x")
_LEVEL = np.dtype("<f4")


def read_soapy_bin(path: FilePath) -> Scan:
    warnings: list[str] = []
    scan = gather_blocks(_blocks(path, warnings)).to_scan("soapy_power", "dB", warnings=warnings)
    return replace(scan, rbw_hz=scan.step_hz)


def _blocks(path: FilePath, warnings: list[str]) -> Iterator[Block]:
    with open_binary(path) as stream:
        at = 0
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            signature, version, first_hz, step_hz, size = _HEADER.unpack(header)
            count, spare = divmod(size, _LEVEL.itemsize)
            in_range = abs(first_hz) < MAX_FREQUENCY_HZ and 0 < step_hz < MAX_FREQUENCY_HZ
            if (signature, version, spare) != (SIGNATURE, _VERSION, 0) or not (
                in_range and 0 < count <= MAX_POINTS
            ):
                cause = f"a hop is damaged, or is not in version {_VERSION} of soapy_power's format"
                raise FileError(path, cause, "Scan again with -F rtl_power.", place=f"byte {at}")
            if len(content := stream.read(size)) < size:
                break
            # Damage can make a signalling NaN, which is as unmeasured as any other.
            with np.errstate(invalid="ignore"):
                values = np.frombuffer(content, _LEVEL).astype(np.float64)
            yield Block(first_hz + step_hz * np.arange(count), values)
            at += _HEADER.size + size
    if header:
        warnings.append(f"{path}: left out the last hop, which is incomplete.")
