"""What Linux knows about the radios on USB, which tells apart failures that look alike to a library."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from radio.drivers.faults import (
    CLOSE_OTHER_PROGRAM,
    UNLOAD_DVB_DRIVER,
    DeviceError,
    FaultKind,
    permission_fix,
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


@dataclass(frozen=True)
class UsbRadio:
    name: str
    driver: str
    vendor_id: str
    serial: str | None
    accessible: bool
    holder: str | None
    """The kernel driver on its first interface. `usbfs` stands for a program."""

    def obstacle(self) -> tuple[str, str, FaultKind] | None:
        """What keeps it from being opened: a cause without its subject, a fix and its kind."""
        if not self.accessible:
            return "cannot be opened: permission denied", permission_fix(self.vendor_id), FaultKind.PERMISSION
        if self.holder == "usbfs":
            return "is in use by another program", CLOSE_OTHER_PROGRAM, FaultKind.BUSY
        if self.holder and self.holder.startswith("dvb_usb"):
            return (
                f"is held by the kernel's DVB driver, {self.holder}",
                UNLOAD_DVB_DRIVER,
                FaultKind.KERNEL_DRIVER,
            )
        return None


def usb_radios(driver: str | None = None) -> list[UsbRadio]:
    """Empty on other systems."""
    radios = []
    for folder in sorted((SYSTEM_ROOT / "sys/bus/usb/devices").glob("*")):
        # Interfaces and hubs are listed here too, and a device can go while it is being read.
        with suppress(OSError, KeyError, ValueError):
            radios.append(_read(folder))
    return [radio for radio in radios if driver in (None, radio.driver)]


def with_usb_cause(error: DeviceError, name: str, driver: str, serial: str | None) -> DeviceError:
    """A failure to open a radio, with a better cause if the system shows one."""
    if error.trouble in (FaultKind.MISSING_LIBRARY, FaultKind.MISSING_MODULE, FaultKind.UNSUPPORTED):
        return error
    radios = [radio for radio in usb_radios(driver) if serial is None or radio.serial == serial]
    obstacles = [obstacle for radio in radios if (obstacle := radio.obstacle())]
    if not obstacles or len(obstacles) < len(radios):
        return error
    cause, fix, trouble = obstacles[0]
    return DeviceError(f"{name} {cause}", fix, trouble)


def _read(folder: Path) -> UsbRadio:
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
