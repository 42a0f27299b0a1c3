"""`devices` and `doctor`: listing the attached radios, and finding out why one does not work."""

from dataclasses import asdict, dataclass
from typing import Any

from radio.drivers.diagnosis import DiagnosticCheck, FoundRadio, take_inventory, try_radio
from radio.drivers.faults import FaultKind
from radio.sources import names_radio
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.results import Columns, TabularResult, columns_of


@dataclass(frozen=True)
class DevicesResult(TabularResult):
    """The radios that were found. `to_dataframe()` has a row for each."""

    radios: tuple[FoundRadio, ...]
    problems: tuple[DiagnosticCheck, ...]
    """What keeps an attached radio from being found or opened."""
    unsearched_drivers: tuple[str, ...]
    """SoapySDR drivers that were not asked, because they may search the network."""

    def _columns(self) -> Columns:
        rows = [_radio_json(radio) for radio in self.radios]
        names = "source", "available", "has_profile", "driver", "model", "serial"
        return {name: [row[name] for row in rows] for name in names}

    def _document(self) -> dict[str, Any]:
        return {
            "radios": [_radio_json(radio) for radio in self.radios],
            "problems": [asdict(check) for check in self.problems],
            "unsearched_drivers": self.unsearched_drivers,
        }


def devices(*, network: bool = False) -> DevicesResult:
    """List the attached radios, and what each can do. Each is opened for a moment.

    Args:
        network: Whether SoapySDR may also search the network.

    Example:
        >>> for radio in wsradio.devices().radios:
        ...     print(radio.source, radio.available)
    """
    inventory = take_inventory(network=network, listen=False)
    checks = (*(radio.check for radio in inventory.radios), *inventory.checks)
    problems = tuple(check for check in checks if check.status == "problem")
    return DevicesResult(inventory.radios, problems, inventory.unsearched)


def _radio_json(radio: FoundRadio) -> dict[str, Any]:
    info = asdict(radio.info) if radio.info else {}
    return {
        "source": radio.source,
        "available": radio.available,
        "has_profile": radio.has_profile,
        **{key: info.get(key) for key in ("driver", "model", "serial", "receive", "transmit")},
    }


@dataclass(frozen=True)
class DoctorResult(TabularResult):
    """The checks that were made, each with its finding and its fix. `to_dataframe()` has a row for each."""

    checks: tuple[DiagnosticCheck, ...]

    _SUMMARY = ("ok", "checks", "problems")

    @property
    def problems(self) -> tuple[DiagnosticCheck, ...]:
        """The checks that found something that stops a radio from working."""
        return tuple(check for check in self.checks if check.status == "problem")

    @property
    def ok(self) -> bool:
        """Whether no check found a problem."""
        return not self.problems

    def _columns(self) -> Columns:
        return columns_of(self.checks, DiagnosticCheck)

    def _document(self) -> dict[str, Any]:
        return {"ok": self.ok, "checks": [asdict(check) for check in self.checks]}


def doctor(source: str | None = None, *, network: bool = False) -> DoctorResult:
    """Check the driver libraries and every attached radio, or one radio. Each receives for a moment.

    Nothing is transmitted.

    Args:
        source: The name of the one radio to check. By default, all.
        network: Whether SoapySDR may also search the network.

    Example:
        >>> for check in wsradio.doctor("sim").checks:
        ...     print(check.status, check.finding, check.fix)
    """
    if source is not None:
        if not names_radio(source):
            raise InputError(f"{source} is not a radio", "Name one that wsradio devices lists, or none.")
        return DoctorResult((try_radio(source, listen=True).check,))
    inventory = take_inventory(network=network, listen=True)
    checks = [*inventory.checks, *(radio.check for radio in inventory.radios)]
    if inventory.unsearched:
        finding = f"not searched, so these modules were not asked: {', '.join(inventory.unsearched)}"
        checks.append(
            DiagnosticCheck("Network", "note", finding, f"Add {parameter('network', True)} to ask them.")
        )
    if not inventory.radios and all(check.status != "problem" for check in checks):
        fix = "Plug one in, or try another cable or port. Without one, try: wsradio sense sim"
        checks.append(DiagnosticCheck("Radios", "problem", "none was found", fix, FaultKind.NO_DEVICE))
    return DoctorResult(tuple(checks))
