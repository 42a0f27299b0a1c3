"""How much a radio can send."""

from radio.interface import Radio


def most_dbm(radio: Radio, frequency_hz: float) -> float | None:
    """At full scale, or None where its calibration does not say."""
    if radio.profile is None or not radio.transmitter.reaches(frequency_hz):
        return None
    outputs_dbm = (
        radio.profile.output_dbm_at_full_scale(frequency_hz, g) for g in radio.transmitter.gains_db
    )
    return max((output_dbm for output_dbm in outputs_dbm if output_dbm is not None), default=None)
