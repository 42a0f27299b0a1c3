"""The report of a self-test. It holds nothing that identifies a person, a computer, a place or one device."""

import platform
import re
from datetime import date
from importlib.metadata import version
from typing import Literal, TypeAlias

from radio.info import RadioInfo
from wscore.files.documents import Document

CheckName: TypeAlias = Literal[
    "open", "sample_rate", "lost_samples", "gain", "settling", "orientation", "passband", "spurs"
]
CheckStatus: TypeAlias = Literal["pass", "fail", "inconclusive"]


class SelfTestCheck(Document):
    """The result of one check. `measured` holds its figures, each with its unit in its name."""

    name: CheckName
    status: CheckStatus
    finding: str
    fix: str = ""
    measured: dict[str, float] = {}  # noqa: RUF012


class SelfTestReport(Document):
    """A self-test as it is stored. docs/formats.md describes its keys."""

    version: Literal[1] = 1
    date: date
    wsradio: str
    system: str
    driver: str
    model: str | None = None
    simulated: bool = False
    sample_rate_hz: float | None = None
    checks: tuple[SelfTestCheck, ...]


def make_report(
    driver: str, checks: list[SelfTestCheck], info: RadioInfo | None = None, rate_hz: float | None = None
) -> SelfTestReport:
    """Return the report of these checks. `info` is None if the radio did not open."""
    return SelfTestReport(
        date=date.today(),
        wsradio=version("wsradio"),
        system=f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        driver=driver,
        model=_anonymous_model(info) if info else None,
        simulated=bool(info and info.simulated),
        sample_rate_hz=rate_hz and round(rate_hz),
        checks=tuple(checks),
    )


def _anonymous_model(info: RadioInfo) -> str:
    """Return a radio's model, without the text that its owner can set, and without any serial number."""
    if info.simulated:
        return "simulated"
    if info.driver == "rtlsdr":
        # A dongle's maker and product are strings in its EEPROM.
        known = re.findall(r"Blog V\dL?\b|\(\w+\)$", info.model)
        return " ".join(["RTL-SDR", *known])
    # Some SoapySDR modules give the serial number as the name of the hardware.
    model = info.model.replace(info.serial, "") if info.serial else info.model
    return " ".join(re.sub(r"[0-9a-fA-F]{7,}", "", model).split())
