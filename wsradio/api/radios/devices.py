"""The radios that are attached, and what each can do."""

from dataclasses import asdict, dataclass
from typing import Any

from radio.drivers.diagnosis import DiagnosticCheck, FoundRadio, take_inventory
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
