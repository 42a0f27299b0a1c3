"""The checks of a receiver's spectrum: its orientation, its passband and its spurs.

They compare the spectra of many tunings. What all of them share at one offset is the receiver's own: its
passband, and the spurs that move with the tuning. What stays at one frequency comes in before the mixer.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from measure.dsp.noise import running_median
from measure.dsp.psd import hann, welch
from measure.selftest.report import SelfTestCheck
from radio.info import DONGLE_CLOCK_HZ, nearest_in_ranges
from radio.interface import Radio
from wscore.arrays import Bools, Floats, to_db_array

BINS = 512
SEARCH_S = 30.0
"""The longest time to look for a signal."""
WAIT_S = 0.5
"""A wait after a retune that is longer than any tuner's settling time."""
_FRAMES = 64
_UHF_HZ, _FM_HZ = (470e6, 790e6), (88e6, 108e6)
_SIGNAL_DB = 9.0
_MATCH_DB = 4.0
_SMOOTHING_BINS = 17
_DC_BINS = 3
_MAX_RIPPLE_DB = 6.0
_MAX_MOVING_SPURS, _MAX_MOVING_SPUR_DB, _MAX_HARMONIC_DB = 8, 25.0, 40.0
_OFFSETS = np.arange(BINS) - BINS // 2


@dataclass(frozen=True, eq=False)
class ReceivedSignal:
    """A signal in `bins` of the tuning to `frequency_hz`, and whether it moved the wrong way."""

    frequency_hz: float
    bins: Bools
    is_mirrored: bool


def spectrum_db(radio: Radio, frequency_hz: float, wait_s: float) -> Floats:
    """Tune, wait, and return the Welch PSD in dBFS/Hz."""
    rate_hz = radio.tune(frequency_hz).sample_rate_hz
    radio.clock.sleep(wait_s)
    capture = radio.capture(_FRAMES * BINS / rate_hz)
    return to_db_array(welch(capture.unbroken_runs(), rate_hz, hann(BINS)).density + 1e-30)


class SpectrumSurvey:
    """Spectra across the UHF band, at the highest gain at which most of them do not clip.

    Each tuning has one harmonic of a dongle's clock in view. `wait_s` is added to the settling time.
    """

    def __init__(self, radio: Radio, wait_s: float) -> None:
        self._radio, self._wait_s = radio, wait_s
        limits, rate_hz = radio.receiver, radio.tuning.sample_rate_hz
        self._bin_hz, self._usable_hz = rate_hz / BINS, rate_hz * limits.usable_fraction_at(rate_hz)
        self._usable = np.abs(_OFFSETS) * self._bin_hz < self._usable_hz / 2
        # The offsets differ, so that the harmonics are not taken for a spur that moves with the tuning.
        self._harmonic_bins = np.rint(np.linspace(-0.27, 0.33, 8) * self._usable.sum()).astype(int)
        wanted_hz = DONGLE_CLOCK_HZ * np.arange(17, 25) - self._harmonic_bins * self._bin_hz
        self._tunings_hz = [nearest_in_ranges(limits.frequency_ranges_hz, hz) for hz in wanted_hz]
        spectra_db = np.array([spectrum_db(radio, hz, wait_s) for hz in self._tunings_hz])
        floors_db = np.median(spectra_db[:, self._usable], axis=1)
        self.quietest_hz = [self._tunings_hz[index] for index in floors_db.argsort()]
        """The centres of the tunings, from the lowest noise floor up."""
        self._floor_db = float(floors_db.min())
        self._over_floor_db = spectra_db - floors_db[:, None]
        # A station's edge would pass for the passband's, so only the quieter tunings count.
        self._shared_db: Floats = np.median(self._over_floor_db[floors_db.argsort()[:5]], axis=0)
        self._passband_db = running_median(self._shared_db, _SMOOTHING_BINS)

    def check_passband(self) -> SelfTestCheck:
        """Check that the noise is flat across the width that measurements use."""
        ripple_db = float(np.ptp(self._passband_db[self._usable & (np.abs(_OFFSETS) > _SMOOTHING_BINS / 2)]))
        result = partial(
            SelfTestCheck,
            name="passband",
            finding=f"the noise varies by {ripple_db:.1f} dB across {self._usable_hz / 1e6:.3g} MHz",
            measured={"ripple_db": round(ripple_db, 1), "usable_width_hz": round(self._usable_hz)},
        )
        if ripple_db <= _MAX_RIPPLE_DB:
            return result(status="pass")
        return result(status="fail", fix="Signals near the edges may be missed. Try another sample rate.")

    def check_spurs(self) -> SelfTestCheck:
        """Check the spurs that move with the tuning, and the harmonics of a 28.8 MHz clock."""
        lines_db = np.where(
            self._usable & (np.abs(_OFFSETS) > _DC_BINS), self._shared_db - self._passband_db, 0
        )
        is_peak = (lines_db > np.roll(lines_db, 1)) & (lines_db >= np.roll(lines_db, -1))
        moving_db = lines_db[is_peak & (lines_db > _SIGNAL_DB)]
        strongest_db = float(moving_db.max(initial=0))
        near = np.abs(_OFFSETS - self._harmonic_bins[:, None]) <= 2
        # A station may lie on a few harmonics, but not on most of them.
        harmonic_db = float(np.median(np.where(near, self._over_floor_db - self._shared_db, 0).max(axis=1)))
        moving = f"{len(moving_db)} move with the tuning, up to {strongest_db:.0f} dB over the noise"
        finding = moving if len(moving_db) else "none moves with the tuning"
        if harmonic_db > _SIGNAL_DB:
            finding += f", and the clock's harmonics are about {harmonic_db:.0f} dB over the noise"
        measured = {
            "moving_spurs": len(moving_db),
            "strongest_moving_spur_db": round(strongest_db, 1),
            "clock_harmonics_db": round(harmonic_db, 1),
            "noise_bandwidth_hz": round(1.5 * self._bin_hz),
        }
        result = partial(SelfTestCheck, name="spurs", finding=finding, measured=measured)
        is_strong = strongest_db > _MAX_MOVING_SPUR_DB or harmonic_db > _MAX_HARMONIC_DB
        if is_strong or len(moving_db) > _MAX_MOVING_SPURS:
            fix = "Move the radio away from the computer on a shielded cable, or try another power supply."
            return result(status="fail", fix=fix)
        return result(status="pass")

    def find_signal(self) -> ReceivedSignal | None:
        """Search for any carrier or edge of a signal that stays at one frequency through a small retune."""
        until_s, recent_hz = self._radio.clock.now_s() + SEARCH_S, list[float]()
        for frequency_hz, levels_db in self._search():
            if self._radio.clock.now_s() > until_s:
                break
            recent_hz = [frequency_hz, *recent_hz[:3]]
            if not self._has_detail(levels_db):
                continue
            # If the tuner settles late, the signal belongs to an earlier tuning.
            for hz in recent_hz:
                if self._has_detail(first_db := self._levels_db(hz, WAIT_S)):
                    if signal := self._follow(hz, first_db):
                        return signal
                    break
            recent_hz = []
        return None

    def _search(self) -> Iterator[tuple[float, Floats]]:
        yield from zip(self._tunings_hz, self._over_floor_db - self._shared_db, strict=True)
        step_hz = 0.7 * self._usable_hz
        for frequency_hz in (*np.arange(*_UHF_HZ, step_hz), *np.arange(*_FM_HZ, step_hz)):
            if self._radio.receiver.reaches(frequency_hz):
                yield float(frequency_hz), self._levels_db(frequency_hz, self._wait_s)

    def _levels_db(self, frequency_hz: float, wait_s: float) -> Floats:
        """Return a tuning's spectrum over the noise floor, without what the receiver adds to every tuning."""
        return spectrum_db(self._radio, frequency_hz, wait_s) - self._shared_db - self._floor_db

    def _has_detail(self, levels_db: Floats) -> bool:
        return bool(levels_db[self._usable].max() - np.quantile(levels_db[self._usable], 0.1) > _SIGNAL_DB)

    def _follow(self, frequency_hz: float, first_db: Floats) -> ReceivedSignal | None:
        """Tune a little higher, and see whether the spectrum moves down, as it should, or up."""
        shift = int(self._usable.sum() // 8)
        if not self._radio.receiver.reaches(higher_hz := frequency_hz + shift * self._bin_hz):
            return None
        second_db = self._levels_db(higher_hz, WAIT_S)

        def moved(from_db: Floats, to_db: Floats, bins: int) -> int:
            """Count the bins whose signal is explained by a move of `bins`, and not by -`bins`."""
            expected_db, opposite_db = np.roll(from_db, bins), np.roll(from_db, -bins)
            explained = (np.abs(to_db - expected_db) < _MATCH_DB) & (
                expected_db - opposite_db > _SIGNAL_DB - 2
            )
            return int(np.count_nonzero(explained & self._usable & np.roll(self._usable, bins)))

        down, up = (moved(first_db, second_db, n) + moved(second_db, first_db, -n) for n in (-shift, shift))
        if max(down, up) < max(2, 4 * min(down, up)):
            return None
        strongest = self._usable & (first_db > first_db[self._usable].max() - _MATCH_DB)
        return ReceivedSignal(frequency_hz, strongest, up > down)


def check_orientation(signal: ReceivedSignal | None) -> SelfTestCheck:
    """Judge whether higher frequencies show above the centre."""
    result = partial(SelfTestCheck, name="orientation")
    if signal is None:
        fix = "Connect an antenna. If it is an RTL-SDR Blog V4, check that its librtlsdr is 2.0 or later."
        return result(status="inconclusive", finding="no steady signal was received", fix=fix)
    if signal.is_mirrored:
        fix = "I and Q are swapped, so signals show on the wrong side. Update the driver or the server."
        return result(status="fail", finding="the spectrum is mirrored", fix=fix)
    return result(status="pass", finding="a signal moves the right way when the radio is retuned")
