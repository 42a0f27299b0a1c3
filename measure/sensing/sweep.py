"""Sensing channels with a live radio or a recording."""

from collections.abc import Callable, Sequence

import numpy as np

from measure.plans import Channel
from measure.sensing.report import ChannelFinding, Findings, FoundSignal, Trace
from measure.spectrum import hann, welch
from radio.interface import Radio
from wscore.arrays import to_db_array
from wscore.units import to_db


def sense_radio(
    radio: Radio,
    channels: Sequence[Channel],
    *,
    dwell_s: float = 0.05,
    false_alarm: float = 0.01,
    gain_db: float | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    on_occupied: Callable[[ChannelFinding], None] | None = None,
) -> Findings:
    """One finding for each channel, by energy over the quietest part of the sweep."""
    limits = radio.receiver
    span_hz = limits.default_sample_rate_hz * limits.usable_fraction
    centres = [tuning.frequency_hz for tuning in radio.info.recorded_tunings] or [
        float(hz)
        for c in channels
        for hz in np.arange(c.low_hz + span_hz / 2, c.high_hz + span_hz / 2, span_hz)
    ]
    frequencies, densities = [], []
    for centre_hz in centres:
        radio.tune(centre_hz, limits.default_sample_rate_hz, gain_db)
        capture = radio.capture(dwell_s)
        size = 1 << max(round(np.log2(capture.sample_rate_hz / 40e3)), 4)
        spectrum = welch(capture.unbroken_runs(), capture.sample_rate_hz, hann(size))
        keep = (np.abs(spectrum.offsets_hz) < span_hz / 2) & (np.abs(np.arange(size) - size // 2) > 2)
        frequencies.append(centre_hz + spectrum.offsets_hz[keep])
        densities.append(spectrum.density[keep] * 10 ** (capture.level_offset_db / 10))
    order = np.argsort(np.concatenate(frequencies))
    hz, density = np.concatenate(frequencies)[order], np.concatenate(densities)[order]
    floor = np.quantile(density, 0.05)
    found = []
    for channel in channels:
        inside = (hz > channel.low_hz + 1e5) & (hz < channel.high_hz - 1e5)
        finding = ChannelFinding(channel, "unknown", reason="not covered")
        if inside.any():
            part = density[inside]
            level = to_db(part.mean() * channel.width_hz)
            finding = ChannelFinding(channel, "vacant", level)
            if np.median(part) > 4 * floor:
                finding = ChannelFinding(
                    channel, "occupied", level, (FoundSignal("wideband", channel.centre_hz),)
                )
            elif part.max() > 8 * floor:
                signal = FoundSignal("microphone", float(hz[inside][part.argmax()]))
                finding = ChannelFinding(channel, "occupied", level, (signal,))
        found.append(finding)
        if on_occupied and finding.state == "occupied":
            on_occupied(finding)
        if on_progress:
            on_progress(len(found), len(channels))
    width_hz = spectrum.noise_bandwidth_hz
    trace = Trace(hz, to_db_array(density * width_hz)[None], width_hz)
    unit = "dBm" if capture.level_unit == "dBm" else "dBFS"
    return Findings(unit, tuple(found), trace, simulated=radio.info.simulated)  # type: ignore[arg-type]
