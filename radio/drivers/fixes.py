"""What to tell someone whose radio does not work, for the system that they are on."""

import sys

CHECK_CABLE = "Check its cable and its power, plug it in again, and run wsradio doctor."
LOWER_RATE = "Use a lower --rate, or a faster link."
PLUG_IN = "Plug it in, or see what is attached with wsradio devices."
BUSY = "Close the program that is using it, such as rtl_tcp, gqrx, SDR++ or another wsradio."
KERNEL_DRIVER = (
    "Unload the driver, and keep it from loading again:\n"
    "  sudo modprobe -r rtl2832_sdr dvb_usb_rtl28xxu\n"
    "  echo 'blacklist dvb_usb_rtl28xxu' | sudo tee /etc/modprobe.d/wsradio.conf"
)


def install(debian: str, homebrew: str) -> str:
    system = sys.platform
    if system.startswith("win"):
        return "Install radioconda or PothosSDR, and put its folder of DLLs on PATH."
    command = f"brew install {homebrew}" if system == "darwin" else f"sudo apt install {debian}"
    return f"Install it: {command}"


def permission(vendor_id: str = "0bda") -> str:
    system = sys.platform
    if system.startswith("win"):
        return "Close other programs that use it, and give it the WinUSB driver with Zadig."
    if system == "darwin":
        return BUSY
    rule = f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor_id}", MODE="0660", GROUP="plugdev"'
    return (
        "Give the group plugdev access and join it, then log in again and replug the radio:\n"
        f"  echo '{rule}' |\n"
        "    sudo tee -a /etc/udev/rules.d/60-wsradio.rules\n"
        "  sudo udevadm control --reload; sudo groupadd -f plugdev; sudo usermod -aG plugdev $USER"
    )
