"""The errors of real radios, and the fixes that their messages give on each operating system."""

import sys
from enum import StrEnum

from wscore.arguments import parameter
from wscore.errors import InputError, RadioError

RTL_VENDOR_ID = "0bda"
CHECK_CABLE = "Check its cable and its power, plug it in again, and run wsradio doctor."
PLUG_IN = "Plug it in, or see what is attached with wsradio devices."
CLOSE_OTHER_PROGRAM = "Close the program that is using it, such as rtl_tcp, gqrx, SDR++ or another wsradio."
UNLOAD_DVB_DRIVER = (
    "Unload the driver, and keep it from loading again:\n"
    "  sudo modprobe -r rtl2832_sdr dvb_usb_rtl28xxu\n"
    "  echo 'blacklist dvb_usb_rtl28xxu' | sudo tee /etc/modprobe.d/wsradio.conf"
)


class FaultKind(StrEnum):
    """Why a radio does not work. The values are those of `trouble` in the JSON of `doctor`."""

    MISSING_LIBRARY = "missing-library"
    MISSING_MODULE = "missing-module"
    NO_DEVICE = "no-device"
    PERMISSION = "permission"
    KERNEL_DRIVER = "kernel-driver"
    BUSY = "busy"
    UNSUPPORTED = "unsupported"
    FAILED = "failed"


class DeviceError(RadioError):
    """A radio cannot be opened, or has stopped working. `trouble` is the kind of fault."""

    def __init__(self, cause: str, fix: str = "", trouble: FaultKind = FaultKind.FAILED) -> None:
        super().__init__(cause, fix)
        self.trouble = trouble


class WrongRateError(DeviceError):
    """The samples do not come at the rate that was set. Opening the radio again would not change that."""


class TuningError(RadioError):
    """The radio cannot tune to one frequency, but still works at others."""


def busy_error() -> DeviceError:
    """Return the error for a radio that another program has claimed."""
    return DeviceError("is in use by another program", CLOSE_OTHER_PROGRAM, FaultKind.BUSY)


def permission_error(vendor_id: str = RTL_VENDOR_ID) -> DeviceError:
    """Return the error for a radio that this user may not open."""
    return DeviceError("cannot be opened: permission denied", permission_fix(vendor_id), FaultKind.PERMISSION)


def no_bias_tee_error() -> InputError:
    """Return the error for a radio that is asked for a bias tee, and has none."""
    return InputError("has no bias tee", f"Leave out {parameter('bias_tee')}.")


def lower_rate_fix() -> str:
    """Return the fix for a radio that loses samples."""
    return f"Use a lower {parameter('sample_rate_hz')}, or a faster link."


def install_fix(debian: str, homebrew: str) -> str:
    """Return how to install a library, given the names of its Debian and Homebrew packages."""
    system = sys.platform
    if system.startswith("win"):
        return "Install radioconda or PothosSDR, and put its folder of DLLs on PATH."
    command = f"brew install {homebrew}" if system == "darwin" else f"sudo apt install {debian}"
    return f"Install it: {command}"


def permission_fix(vendor_id: str = RTL_VENDOR_ID) -> str:
    """Return how to get access to the USB devices of a vendor."""
    system = sys.platform
    if system.startswith("win"):
        return "Close other programs that use it, and give it the WinUSB driver with Zadig."
    if system == "darwin":
        return CLOSE_OTHER_PROGRAM
    rule = f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor_id}", MODE="0660", GROUP="plugdev"'
    return (
        "Give the group plugdev access and join it, then log in again and replug the radio:\n"
        f"  echo '{rule}' |\n"
        "    sudo tee -a /etc/udev/rules.d/60-wsradio.rules\n"
        "  sudo udevadm control --reload; sudo groupadd -f plugdev; sudo usermod -aG plugdev $USER"
    )
