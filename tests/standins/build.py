"""Compiling the stand-ins. Each process builds its own, once, in a temporary folder."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

SOURCES = Path(__file__).parent


def missing_for_rtlsdr():
    """Why the stand-in librtlsdr cannot be built here, or None."""
    if sys.platform != "linux":
        return "the stand-in radios need Linux"
    return None if shutil.which("g++") else "g++ is not installed (apt install build-essential)"


def missing_for_rtl_tools():
    absent = not (shutil.which("rtl_tcp") and shutil.which("rtl_power"))
    return missing_for_rtlsdr() or ("rtl_tcp is not installed (apt install rtl-sdr)" if absent else None)


def missing_for_soapy():
    found = any(Path(root, "include/SoapySDR/Device.hpp").exists() for root in ("/usr", "/usr/local"))
    return missing_for_rtlsdr() or (
        None if found else "SoapySDR is not installed (apt install libsoapysdr-dev)"
    )


@cache
def librtlsdr(fork=False):
    """The library. Its folder suits LD_LIBRARY_PATH, whichever version the distribution's tools ask for."""
    library = _compile("librtlsdr.cpp", "librtlsdr.so.0", *(["-DFORK"] if fork else []))
    library.with_name("librtlsdr.so.2").symlink_to(library)
    return library


@cache
def libusb():
    """To be preloaded under a real librtlsdr."""
    return _compile("libusb.cpp", "libusb-standin.so")


@cache
def soapy_module():
    return _compile("soapy_module.cpp", "libstandinSupport.so", "-lSoapySDR")


def _compile(source, name, *options):
    folder = tempfile.mkdtemp(prefix="wsradio-standin-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    output = Path(folder, name)
    # The dongle's FIR filter runs as fast with these as with -O3, which takes much longer to compile.
    speed = ["-O1", "-ftree-vectorize", "-fcx-limited-range"]
    flags = ["-std=c++17", *speed, "-Wall", "-shared", "-fPIC", "-pthread"]
    subprocess.run(["g++", *flags, SOURCES / source, "-o", output, *options], check=True)
    return output
