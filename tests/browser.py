"""Pages in headless Chromium, which can reach only loopback."""

import os
import shutil
import subprocess

from tests.support import require

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def chromium(url, folder, *options):
    """Run it with its profile in `folder`, and return what it prints."""
    program = shutil.which("chromium")
    require(program, "chromium is not installed")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [program, *FLAGS, *as_root, f"--user-data-dir={folder}", *options, url]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout


def rendered(url, folder, after_ms=900):
    """The page's HTML after its scripts have run for that long."""
    return chromium(url, folder, f"--virtual-time-budget={after_ms}", "--dump-dom")
