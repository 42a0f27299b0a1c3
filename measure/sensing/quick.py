"""The settings of a quick sweep: the fewest tunings, and the shortest dwell that the easy signals need.

Those are ATSC 1.0 and microphones at the rules' thresholds, and any station that is stronger than the noise.
The carrier of analog television is easier still. OFDM television under the noise needs far longer.
"""

from collections.abc import Sequence
from dataclasses import replace

from measure.findings import ASSUMED_NOISE_FIGURE_DB
from measure.plans import Channel
from measure.rules import SensingThresholds
from measure.sensing.config import SensingConfig
from measure.sensing.hops import Hop, plan_hops
from measure.tv import atsc_pilot_hz
from radio.info import DONGLE_MAX_RATE_HZ
from radio.interface import Radio
from wscore.units import THERMAL_NOISE_DBM_PER_HZ, to_db

_DONGLE_RATE_HZ = 2.88e6
"""Three tunings then cover 6 MHz. A dongle may lose samples at this rate, but seldom within a few ms."""
_DWELLS_S = (0.002, 0.003, 0.004, 0.005, 0.006, 0.008, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05)
"""With less than the first, the energy of a station that is 3 dB over the noise would not show."""
_RESERVE_DB = 1.0
"""For an antenna's noise and the passband's ripple, when the receiver's own noise is known."""


def quick_config(
    radio: Radio, channels: Sequence[Channel], config: SensingConfig, thresholds: SensingThresholds
) -> SensingConfig:
    """Return `config` with the rate and the dwell of a quick sweep. A rate that it has is kept."""
    # `tune_to_first_hop` is called before the detectors have loaded.
    from measure.sensing.analysis import easy_signal_cn0s_hz

    hops = _hops(radio, channels, config)
    noise_db, channel = _noise_dbm_per_hz(radio, hops), max(channels, key=lambda each: each.high_hz)
    needed = {dwell_s: easy_signal_cn0s_hz(channel, dwell_s, config.false_alarm) for dwell_s in _DWELLS_S}

    def shortest_s(index: int, threshold_dbm: float) -> float:
        enough = (s for s, cn0s_hz in needed.items() if noise_db + to_db(cn0s_hz[index]) <= threshold_dbm)
        return next(enough, _DWELLS_S[-1])

    short_s = shortest_s(1, thresholds.microphone_dbm)
    pilot_s = shortest_s(0, thresholds.digital_tv_dbm) if any(map(atsc_pilot_hz, channels)) else 0.0
    rate_hz = _rate_hz(radio, config)
    return replace(config, sample_rate_hz=rate_hz, dwell_s=max(pilot_s, short_s), short_dwell_s=short_s)


def tune_to_first_hop(radio: Radio, channels: Sequence[Channel], config: SensingConfig) -> None:
    """Let a radio begin the first retune of a quick sweep, which must follow."""
    if hops := _hops(radio, channels, config):
        radio.settles_quickly = True
        radio.begin_tune(hops[0].tuning)


def _rate_hz(radio: Radio, config: SensingConfig) -> float | None:
    limits = radio.receiver
    is_dongle = max(high_hz for _, high_hz in limits.sample_rate_ranges_hz) == DONGLE_MAX_RATE_HZ
    is_faster = radio.info.live and is_dongle and limits.supports_rate(_DONGLE_RATE_HZ)
    return config.sample_rate_hz or (_DONGLE_RATE_HZ if is_faster else None)


def _hops(radio: Radio, channels: Sequence[Channel], config: SensingConfig) -> list[Hop]:
    limits = radio.receiver
    gain_db = limits.default_gain_db if config.gain_db is None else limits.nearest_gain_db(config.gain_db)
    return plan_hops(channels, limits, _rate_hz(radio, config) or limits.default_sample_rate_hz, gain_db)


def _noise_dbm_per_hz(radio: Radio, hops: Sequence[Hop]) -> float:
    """Return the highest noise density that the radio's profile gives, or else that of the assumed figure."""
    densities_db = []
    for hop in hops:
        known = radio.profile.calibration(hop.tuning) if radio.profile else None
        if known is None or known.noise_dbfs_per_hz is None or known.dbm_at_full_scale is None:
            densities_db.append(THERMAL_NOISE_DBM_PER_HZ + ASSUMED_NOISE_FIGURE_DB)
        else:
            densities_db.append(known.noise_dbfs_per_hz + known.dbm_at_full_scale + _RESERVE_DB)
    return max(densities_db, default=THERMAL_NOISE_DBM_PER_HZ + ASSUMED_NOISE_FIGURE_DB)
