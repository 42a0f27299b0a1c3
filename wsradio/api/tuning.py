"""Checking the settings of a radio, before it is opened and its own limits are known."""

from wscore.arguments import check_range


def check_frequency(option: str, frequency_hz: float | None) -> None:
    check_range(option, frequency_hz, 3e3, 1e12, "Hz")


def check_tuning(
    *, frequency_hz: float | None = None, sample_rate_hz: float | None = None, gain_db: float | None = None
) -> None:
    check_frequency("--frequency", frequency_hz)
    check_range("--rate", sample_rate_hz, 3e3, 1e10, "Hz")
    check_range("--gain", gain_db, -1000, 1000, "dB")
