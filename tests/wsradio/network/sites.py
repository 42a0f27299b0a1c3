"""Sites and messages for the network's tests."""

import json
import socket
import time
from pathlib import Path

from wsradio.network.messages import AssociatedClient, Incumbent, LinkRssi, Measurements, Report
from wsradio.network.site import resolve_site
from wsradio.network.site_file import SiteFile
from wsradio.network.values import TxBand

SHORT_TIMERS = {
    "lease_s": 3,
    "cycle_s": 3,
    "quiet_s": 0.3,
    "guard_s": 0.01,
    "availability_check_s": 3,
    "monitoring_interval_s": 7,
}


def site_content(names=("a", "b"), **changes):
    return {
        "channels": "21-24",
        "simulation": {"scene": "office"},
        "allocation": {"method": "paper"},
        "access_points": [{"name": name, "demand_mbps": 10 + 7 * (n % 8)} for n, name in enumerate(names)],
        **changes,
    }


def make_site(names=("a", "b"), folder=Path(), **changes):
    return resolve_site(SiteFile.model_validate(site_content(names, **changes)), folder / "site.json")


def write_site(folder, names=("a", "b"), **changes):
    path = folder / "site.json"
    path.write_text(json.dumps(site_content(names, **changes)))
    return path


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def band(first, last=None, power_dbm=16.0):
    """US channels `first` to `last`. Channel n starts at 386 + 6n MHz."""
    return TxBand(low_mhz=386 + 6 * first, high_mhz=392 + 6 * (last or first), power_dbm=power_dbm)


def measurements(clear_channels=(21, 22, 23, 24), hears=(), **changes):
    content = {
        "radios": 1,
        "max_width_mhz": 40,
        "clear_channels": clear_channels,
        "neighbours": [LinkRssi(name=name, power_dbm=10, rssi_dbm=-60) for name in hears],
        "sensitivity_dbm": -116,
        "rounds_sent": (1,),
        "rounds_heard": (1,),
    }
    return Measurements(**content | changes)


def report(site, ap, number=1, /, **changes):
    return Report(**{"site_digest": site.digest, "ap": ap, "session": "one", "number": number} | changes)


def full_report(site):
    """One with something under every key, as JSON values."""
    found = measurements(
        (21, 22),
        "b",
        incumbents=[Incumbent(channel=24, kind="atsc", frequency_mhz=533)],
        ambient_dbm=[(21, -100.0)],
        clients=[AssociatedClient(name="pc", power_dbm=10, rssi_dbm=-70, demand_mbps=5)],
    )
    return report(site, "a", on_air=(band(21),), measurements=found).model_dump(mode="json")


def wait_for(condition, what, timeout_s=90.0):
    """Returns what `condition` returned. The limit is generous, because the machine may be busy."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result
