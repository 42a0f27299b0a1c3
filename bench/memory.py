"""Peak resident memory, in one unit on every system."""

import sys


def peak_mb(usage):
    """From `os.wait4` or `resource.getrusage`. macOS counts bytes, and Linux counts KiB."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
