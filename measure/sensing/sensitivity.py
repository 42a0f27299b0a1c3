"""The weakest signals that a channel's measurement would have found, and the dwell that the rules need.

Every level is for a probability of detection (Pd) of 0.9, in dB of the unit of the findings.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

from measure.rules import SensingThresholds
from measure.sensing.acquire import MAX_FRAME_S, frame_size
from measure.sensing.classify import min_ofdm_margin, stray_line_power
from measure.sensing.detectors.ofdm_sensitivity import ofdm_snr_for_pd_90
from measure.sensing.segments import ChannelSpectrum, SegmentMeasurement
from measure.tv import ATSC_PILOT_SHARE, MICROPHONE_HZ, PICTURE_OFFSET_HZ, TvSystem, atsc_pilot_hz
from wscore.units import from_db, to_db

_ENERGY_ALLOWANCE_DB = 2.0
"""How far over the energy detector's least step a signal must raise the level, for Pd = 0.9."""
_AROUND_CARRIER_HZ = 150e3
_LEAST_MICROPHONE_SNR = from_db(-12.0)
"""No dwell is expected to do better, because the noise floor is not perfectly flat."""
_DWELLS_S = [
    round(step * 10.0**power, 5) for power in range(-3, 2) for step in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
]
_DWELL_RESERVE_DB = 0.3
"""The noise is measured a little differently next time, so the dwell that is advised has this in hand."""


class ChannelSensitivity:
    """The sensitivities of one channel. That to television covers analog TV and the digital `systems`."""

    def __init__(
        self, spectrum: ChannelSpectrum, segments: Sequence[SegmentMeasurement], systems: tuple[TvSystem, ...]
    ) -> None:
        self._spectrum, self._segments, self._systems = spectrum, segments, systems
        self._dwell_s = min(each.dwell_s for each in segments)
        self._energy_snr = from_db(spectrum.margin_db + _ENERGY_ALLOWANCE_DB) - 1
        snrs = (each.microphone_snrs for each in segments)
        self._microphone_snr = max(
            (each.beside_neighbour if spectrum.beside_neighbour else each.isolated) or self._energy_snr
            for each in snrs
        )
        self._ofdm_margin = min_ofdm_margin(spectrum)
        self._pilot_limits = self._atsc_limits()
        self.atsc_db = self._atsc_db(self._dwell_s)
        """ATSC 1.0 by its pilot. None where that was not searched for."""
        self.tv_db = self._tv_db(self._dwell_s)
        self.microphone_db = self._microphone_db(self._dwell_s)

    def dwell_for_s(self, asked: SensingThresholds) -> float | None:
        """Return the shortest round dwell that reaches thresholds in dBm, if this one did not."""

        def shortfall_db(dwell_s: float) -> float:
            return max(
                self._tv_db(dwell_s) - asked.digital_tv_dbm,
                self._microphone_db(dwell_s) - asked.microphone_dbm,
            )

        if self.tv_db <= asked.digital_tv_dbm and self.microphone_db <= asked.microphone_dbm:
            return None
        longer = [dwell_s for dwell_s in _DWELLS_S if dwell_s > 1.05 * self._dwell_s]
        index = bisect_left(longer, True, key=lambda dwell_s: shortfall_db(dwell_s) < -_DWELL_RESERVE_DB)
        return longer[index] if index < len(longer) else None

    def _tv_db(self, dwell_s: float) -> float:
        """Return the level of the hardest of OFDM, analog television and ATSC 1.0."""
        spectrum, atsc_db = self._spectrum, self._atsc_db(dwell_s) if "ATSC 1.0" in self._systems else None
        snr = self._ofdm_snr(dwell_s) * self._ofdm_margin
        if "ATSC 1.0" in self._systems and atsc_db is None and atsc_pilot_hz(spectrum.channel):
            snr = math.inf
        wide = min(self._energy_snr, snr) * spectrum.noise_density * spectrum.channel.width_hz
        # A picture carrier is found at least as far down as a microphone in its place.
        analog = self._narrow_snr(dwell_s) * self._density_at(spectrum.channel.low_hz + PICTURE_OFFSET_HZ)
        return max(to_db(max(wide, analog * MICROPHONE_HZ)), -math.inf if atsc_db is None else atsc_db)

    def _ofdm_snr(self, dwell_s: float) -> float:
        """Return the linear SNR that the best hop needs, or that several need together."""
        exposures = [each.tv.ofdm.exposure for each in self._segments if each.tv.ofdm]
        if dwell_s != self._dwell_s:
            rate_hz = self._segments[0].rate_hz
            frame_s = float(f"{frame_size(dwell_s, rate_hz) / rate_hz:.3g}")
            exposures = [
                replace(each, frame_s=frame_s, frames=round(dwell_s / frame_s)) for each in exposures
            ]
        exposures.sort(key=lambda each: each.band_hz * each.frame_s * each.frames)
        if not exposures:
            return math.inf
        # Together, the hops are as good as so many of their mean width, with the frames of the poorest.
        mean_hz = sum(each.band_hz for each in exposures) / len(exposures)
        together = ofdm_snr_for_pd_90(replace(exposures[0], band_hz=mean_hz), len(exposures), self._systems)
        return min(together, ofdm_snr_for_pd_90(exposures[-1], 1, self._systems))

    def _atsc_limits(self) -> tuple[float, float] | None:
        """Return the powers at which a pilot just exceeds the noise, and skirts or stray carriers."""
        spectrum, nominal_hz = self._spectrum, atsc_pilot_hz(self._spectrum.channel)
        factors_hz = [factor for each in self._segments if (factor := each.tv.atsc_cn0_hz)]
        if nominal_hz is None or not factors_hz:
            return None
        around = self._density_at(nominal_hz)
        density = around if around and not spectrum.raised.any() else spectrum.noise_density
        pilot = max(
            spectrum.max_skirt_power(nominal_hz, width_hz=0.0), stray_line_power(spectrum, nominal_hz)
        )
        return max(factors_hz) * density, pilot / ATSC_PILOT_SHARE

    def _atsc_db(self, dwell_s: float) -> float | None:
        """Return the level of ATSC 1.0. It falls nearly as 1 / dwell in a frame, and then as 1 / √dwell."""
        if self._pilot_limits is None:
            return None
        own_s = max(each.dwell_s for each in self._segments if each.tv.atsc_cn0_hz)
        dwell_s = max(dwell_s, own_s) if dwell_s == self._dwell_s else dwell_s
        gain = (min(dwell_s, MAX_FRAME_S) / min(own_s, MAX_FRAME_S)) ** 0.4 * (dwell_s / own_s) ** 0.5
        return to_db(max(self._pilot_limits[0] / gain, self._pilot_limits[1]))

    def _narrow_snr(self, dwell_s: float) -> float:
        """Return the linear SNR of a digital microphone in the worst hop. It falls as 1 / √dwell."""
        least = min(self._microphone_snr, _LEAST_MICROPHONE_SNR)
        return max(self._microphone_snr * math.sqrt(self._dwell_s / dwell_s), least)

    def _microphone_db(self, dwell_s: float) -> float:
        """Return the level of a digital microphone, at the noisiest place in the channel."""
        spectrum = self._spectrum
        # On a skirt, a microphone must also raise its own cell over the next one towards the neighbour.
        skirt_density = float((spectrum.density - spectrum.noise_density)[spectrum.skirt].max(initial=0.0))
        over_noise = self._narrow_snr(dwell_s) * float(spectrum.density.max())
        return to_db((over_noise + self._energy_snr * skirt_density) * MICROPHONE_HZ)

    def _density_at(self, frequency_hz: float) -> float:
        return self._spectrum.density_between(
            frequency_hz - _AROUND_CARRIER_HZ, frequency_hz + _AROUND_CARRIER_HZ
        )
