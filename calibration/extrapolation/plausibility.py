"""Figures in a survey that are likely slips. No rules are applied, so a survey without any may be illegal."""

from collections.abc import Iterator

from calibration.extrapolation.survey import RULE_1_POWER_DBM, Survey

_LOWEST_TV_MHZ = 47.0
_CHANNEL_37_MHZ = (608.0, 614.0)
_MOST_PORTABLE_DBM = 20.0


def likely_slips(survey: Survey) -> Iterator[str]:
    for space in [s for s in survey.whitespaces if s.low_mhz < _LOWEST_TV_MHZ][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz starts below the TV bands. "
            "Its edges must be in MHz, not channel numbers."
        )
    low_mhz, high_mhz = _CHANNEL_37_MHZ
    for space in [s for s in survey.whitespaces if s.low_mhz < high_mhz and s.high_mhz > low_mhz][:1]:
        yield (
            f"The whitespace {space.low_mhz:g}-{space.high_mhz:g} MHz reaches into {low_mhz:g}-{high_mhz:g} "
            "MHz (US channel 37), which is kept for radio astronomy. Nothing here keeps grants out of it."
        )
    for key in ("beacon_power_dbm", "data_power_dbm"):
        power_dbm = max(getattr(entry, key) or 0.0 for entry in (survey, *survey.aps))
        if power_dbm > _MOST_PORTABLE_DBM:
            yield (
                f"{key} is {power_dbm:g}, and US rules allow a portable device {_MOST_PORTABLE_DBM:g} dBm at "
                f"most. Check that it is in dBm: 40 mW is {RULE_1_POWER_DBM:g}."
            )
