"""Radios on USB, as Linux's sysfs shows them. This tells apart faults that look the same to a library."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from radio.drivers.faults import (
    UNLOAD_DVB_DRIVER,
    DeviceError,
    FaultKind,
    busy_error,
    permission_error,
)

SYSTEM_ROOT = Path("/")
_RADIOS = {
    "0bda:2832": ("RTL-SDR", "rtlsdr"),
    "0bda:2838": ("RTL-SDR", "rtlsdr"),
    "1d50:6089": ("HackRF", "hackrf"),
    "1d50:60a1": ("Airspy", "airspy"),
    "03eb:800c": ("Airspy HF+", "airspyhf"),
    "1d50:6108": ("LimeSDR", "lime"),
    "0403:601f": ("LimeSDR Mini", "lime"),
    "0456:b673": ("ADALM-Pluto", "plutosdr"),
    "2500:0020": ("USRP B200", "uhd"),
    "2500:0021": ("USRP B200mini", "uhd"),
    "2500:0022": ("USRP B205mini", "uhd"),
    "2cf0:5246": ("bladeRF", "bladerf"),
    "2cf0:5250": ("bladeRF 2.0", "bladerf"),
}
"""The name and driver of each known radio, by its USB vendor and product ID."""


@dataclass(frozen=True)
class UsbRadio:
    """A radio on USB. `accessible` is whether this user may read and write its device node."""

    name: str
    driver: str
    vendor_id: str
    serial: str | None
    accessible: bool
    holder: str | None
    """The kernel driver bound to its first interface. `usbfs` means that a program has claimed it."""

    def open_problem(self) -> DeviceError | None:
        """Return why the radio cannot be opened, if the system shows a reason. The cause has no subject."""
        if not self.accessible:
            return permission_error(self.vendor_id)
        if self.holder == "usbfs":
            return busy_error()
        if self.holder and self.holder.startswith("dvb_usb"):
            cause = f"is held by the kernel's DVB driver, {self.holder}"
            return DeviceError(cause, UNLOAD_DVB_DRIVER, FaultKind.KERNEL_DRIVER)
        return None


def usb_radios(driver: str | None = None) -> list[UsbRadio]:
    """List the known radios on USB, or only those of one driver. The list is empty except on Linux."""
    radios = []
    for folder in sorted((SYSTEM_ROOT / "sys/bus/usb/devices").glob("*")):
        # Interfaces and hubs are listed here too, and a device can be unplugged while it is being read.
        with suppress(OSError, KeyError, ValueError):
            radios.append(_read_sysfs(folder))
    return [radio for radio in radios if driver in (None, radio.driver)]


def with_usb_cause(error: DeviceError, name: str, driver: str, serial: str | None) -> DeviceError:
    """Return a more exact error for a failed open, if every matching radio on USB shows a problem."""
    if error.trouble in (FaultKind.MISSING_LIBRARY, FaultKind.MISSING_MODULE, FaultKind.UNSUPPORTED):
        return error
    problems = [radio.open_problem() for radio in usb_radios(driver) if serial in (None, radio.serial)]
    if problems and all(problems) and (first := problems[0]):
        return DeviceError(f"{name} {first.cause}", first.fix, first.trouble)
    return error


def _read_sysfs(folder: Path) -> UsbRadio:
    """Read a device's folder in sysfs. Raises `KeyError` if it is not a known radio."""

    def attribute(name: str) -> str:
        return (folder / name).read_text(errors="replace").strip()

    vendor_id = attribute("idVendor")
    name, driver = _RADIOS[f"{vendor_id}:{attribute('idProduct')}"]
    node = SYSTEM_ROOT / f"dev/bus/usb/{int(attribute('busnum')):03}/{int(attribute('devnum')):03}"
    holder = folder / f"{folder.name}:1.0/driver"
    return UsbRadio(
        name,
        driver,
        vendor_id,
        attribute("serial") if (folder / "serial").exists() else None,
        os.access(node, os.R_OK | os.W_OK),
        holder.readlink().name if holder.is_symlink() else None,
    )
