"""The radios that are attached, and what each can do."""

from dataclasses import asdict, dataclass
from typing import Any

from radio.drivers.diagnosis import DiagnosticCheck, FoundRadio, take_inventory, try_radio
from radio.drivers.faults import FaultKind
from radio.sources import names_radio
from wscore.errors import InputError
from wscore.results import Result


@dataclass(frozen=True)
class DevicesResult(Result):
    radios: tuple[FoundRadio, ...]
    problems: tuple[DiagnosticCheck, ...]
    """What keeps an attached radio from being found or opened."""
    unsearched_drivers: tuple[str, ...]
    """SoapySDR drivers that were not asked, because they may search the network."""

    def _document(self) -> dict[str, Any]:
        return {
            "radios": [_describe(radio) for radio in self.radios],
            "problems": [asdict(check) for check in self.problems],
            "unsearched_drivers": self.unsearched_drivers,
        }


def devices(*, network: bool = False) -> DevicesResult:
    """List the attached radios. Each is opened for a moment. Only with `network` is the network searched."""
    inventory = take_inventory(network=network, listen=False)
    checks = (*(radio.check for radio in inventory.radios), *inventory.checks)
    problems = tuple(check for check in checks if check.status == "problem")
    return DevicesResult(inventory.radios, problems, inventory.unsearched)


def _describe(radio: FoundRadio) -> dict[str, Any]:
    info = asdict(radio.info) if radio.info else {}
    return {
        "source": radio.source,
        "available": radio.available,
        "has_profile": radio.has_profile,
        **{key: info.get(key) for key in ("driver", "model", "serial", "receive", "transmit")},
    }


@dataclass(frozen=True)
class DoctorResult(Result):
    checks: tuple[DiagnosticCheck, ...]

    @property
    def problems(self) -> tuple[DiagnosticCheck, ...]:
        return tuple(check for check in self.checks if check.status == "problem")

    @property
    def ok(self) -> bool:
        return not self.problems

    def _document(self) -> dict[str, Any]:
        return {"ok": self.ok, "checks": [asdict(check) for check in self.checks]}


def doctor(source: str | None = None, *, network: bool = False) -> DoctorResult:
    """Check one radio, or else the libraries and every attached radio. Each receives for a moment.

    Nothing is transmitted. Only with `network` is the network searched.
    """
    if source is not None:
        if not names_radio(source):
            raise InputError(f"{source} is not a radio", "Name one that wsradio devices lists, or none.")
        return DoctorResult((try_radio(source, listen=True).check,))
    inventory = take_inventory(network=network, listen=True)
    checks = [*inventory.checks, *(radio.check for radio in inventory.radios)]
    if inventory.unsearched:
        finding = f"not searched, so these modules were not asked: {', '.join(inventory.unsearched)}"
        checks.append(DiagnosticCheck("Network", "note", finding, "Add --network to ask them."))
    if not inventory.radios and all(check.status != "problem" for check in checks):
        fix = "Plug one in, or try another cable or port. Without one, try: wsradio sense sim"
        checks.append(DiagnosticCheck("Radios", "problem", "none was found", fix, FaultKind.NO_DEVICE))
    return DoctorResult(tuple(checks))
