"""`devices` and `doctor`: listing the attached radios, and finding out why one does not work."""

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal

from measure.selftest.report import CheckStatus, SelfTestCheck, SelfTestReport, make_report
from radio.drivers.diagnosis import DiagnosticCheck, FoundRadio, check_from_error, take_inventory, try_radio
from radio.drivers.faults import FaultKind
from radio.sources import names_radio, open_radio
from wscore.arguments import parameter
from wscore.errors import InputError, RadioError
from wscore.files.output import warn_if_misnamed, write_json
from wscore.files.text import FilePath
from wscore.results import Columns, TabularResult, columns_of
from wsradio.api.checks import check_outputs, check_tuning, refuse_unused

_STATUSES: dict[CheckStatus, Literal["ok", "note", "problem"]] = {
    "pass": "ok",
    "inconclusive": "note",
    "fail": "problem",
}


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
    self_test: SelfTestReport | None = None
    """The report of a self-test, which has its figures and no personal data."""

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
        report = self.self_test.model_dump() if self.self_test else None
        return {"ok": self.ok, "checks": [asdict(check) for check in self.checks], "self_test": report}


def doctor(
    source: str | None = None,
    *,
    network: bool = False,
    self_test: bool = False,
    sample_rate_hz: float | None = None,
    output: FilePath | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> DoctorResult:
    """Check the driver libraries and every attached radio, or one radio. Each receives for a moment.

    Nothing is transmitted.

    Args:
        source: The name of the one radio to check. By default, all, or for a self-test the attached radio.
        network: Whether SoapySDR may also search the network.
        self_test: Whether to measure the radio's true sample rate, lost samples, gain, passband, spurs,
            spectrum orientation and settling. That takes from 10 s to a minute, and no other equipment.
        sample_rate_hz: The sample rate for the self-test, in Hz. By default, the radio's own.
        output: A JSON file to save the self-test's report in. It has no serial number, name or path.
        on_progress: Called with the fraction of the self-test that is done, from 0 to 1.

    Example:
        >>> for check in wsradio.doctor("sim").checks:
        ...     print(check.status, check.finding, check.fix)
    """
    if not names_radio(source):
        raise InputError(f"{source} is not a radio", "Name one that wsradio devices lists, or none.")
    if self_test:
        check_tuning(sample_rate_hz=sample_rate_hz)
        check_outputs((), output)
        result = _self_test(source, sample_rate_hz, on_progress)
        if output is not None and result.self_test:
            write_json(output, result.self_test.model_dump())
            warn_if_misnamed(output, "JSON", "End the name in .json.")
        return result
    fix = f"Add {parameter('self_test', True)}."
    refuse_unused("a self-test", fix, sample_rate_hz=sample_rate_hz, output=output)
    if source is not None:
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


def _self_test(
    source: str | None, sample_rate_hz: float | None, on_progress: Callable[[float], None] | None
) -> DoctorResult:
    from measure.selftest.run import run_self_test

    try:
        radio = open_radio(source)
    except RadioError as error:
        # The error's own text can hold names and paths, so the report has only its kind.
        problem = check_from_error(source or "Radios", error)
        failed = SelfTestCheck(name="open", status="fail", finding=f"it did not open ({problem.trouble})")
        return DoctorResult((problem,), make_report(re.split("[:#]", source or "none")[0].lower(), [failed]))
    with radio:
        results = run_self_test(radio, sample_rate_hz, on_progress)
        rate_hz = sample_rate_hz or radio.receiver.default_sample_rate_hz
    checks = [DiagnosticCheck(radio.info.source, "ok", f"{radio.info.model} opens")]
    for each in results:
        subject, trouble = each.name.replace("_", " ").capitalize(), each.status == "fail"
        status = _STATUSES[each.status]
        checks.append(
            DiagnosticCheck(subject, status, each.finding, each.fix, FaultKind.FAILED if trouble else None)
        )
    return DoctorResult(tuple(checks), make_report(radio.info.driver, results, radio.info, rate_hz))
