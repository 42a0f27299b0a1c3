"""Helpers that write and read recordings."""

import json

import numpy as np

from radio.sources import open_radio

SAMPLES = 0.5 * np.exp(2j * np.pi * 0.013 * np.arange(1000))


def encoded(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = np.asarray(samples, complex).view(float)
    if kind != "f":
        parts = np.rint(parts * 2 ** (bits - 1) + (2 ** (bits - 1) - 0.5 if kind == "u" else 0))
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def write_pair(folder, datatype="cf32_le", captures=None, content=None, **overall):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 1e6, "core:version": "1.2.0", **overall},
        "captures": captures or [{"core:sample_start": 0, "core:frequency": 500e6}],
        "annotations": [],
    }
    (folder / "r.sigmf-meta").write_text(json.dumps(meta))
    (folder / "r.sigmf-data").write_bytes(encoded(SAMPLES, datatype) if content is None else content)
    return folder / "r.sigmf-meta"


def whole(path, **options):
    with open_radio(path, **options) as recording:
        return recording.capture(1e3)
