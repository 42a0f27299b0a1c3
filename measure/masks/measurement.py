"""The complete trace of a check: measuring a recording's hops, joining hops, and adding noise and loss."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from measure.masks.analyser import HopTrace, analyse_mask_hop
from measure.masks.config import MaskConfig
from measure.masks.mask import MaskGrid
from measure.masks.trace import MaskTrace, stitch, with_noise
from radio.capture import Capture, Tuning
from radio.recordings.playback import RecordingRadio
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.units import MAX_FREQUENCY_HZ, from_db

_SAME_GAIN_DB = 0.05

MAX_RECORDED_HOPS = 200


@dataclass(frozen=True, eq=False)
class MaskMeasurement:
    """A trace over the whole grid, and how it was measured."""

    trace: MaskTrace
    tuned_hz: tuple[float, ...] = ()
    """The centre frequency of each hop. It is empty for a scan file."""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    keyed_dbm: float | None = None
    """The output power of a calibrated transmitter that the check keyed."""
    rbw_hz: float | None = None
    """The RBW of a scan file."""
    live: bool = False
    loss_db: float = 0.0
    """The loss that has been added to the trace."""


def join_hops(hops: Sequence[HopTrace], grid: MaskGrid) -> MaskMeasurement:
    """Stitch the hops of one sweep.

    Where hops overlap, one that did not clip is preferred, and then the one whose centre is nearer.
    """
    if any(hop.trace.unit != "dBm" for hop in hops):
        if len({hop.capture.gain_db for hop in hops}) > 1:
            cause = "the hops differ in gain, and no calibration relates them"
            raise InputError(cause, "Record every hop at one gain, or calibrate the receiver.")
        hops = [
            replace(h, trace=replace(h.trace.scaled(from_db(-h.offset_db)), unit="dBFS"), offset_db=0.0)
            for h in hops
        ]
    carrier = max(hops, key=lambda hop: float(np.nansum(hop.trace.density_in(grid.channel))))
    traces = []
    for hop in hops:
        # Where the bursts are too faint to gate on, their power is spread over all the time.
        ungated = hop.trace.duty == 1
        traces.append(hop.trace.scaled(1 / carrier.trace.duty) if ungated else hop.trace)
    costs_hz = [
        np.abs(grid.centres_hz[hop.trace.cells] - hop.capture.frequency_hz)
        + MAX_FREQUENCY_HZ * hop.trace.clipped
        for hop in hops
    ]
    trace = replace(stitch(traces, costs_hz, grid), duty=carrier.trace.duty)
    tuned_hz = tuple(hop.capture.corrected_frequency_hz for hop in hops)
    return MaskMeasurement(trace, tuned_hz, any(hop.capture.simulated for hop in hops), carrier.warnings)


def same_gain(hop: HopTrace, noise: HopTrace) -> bool:
    """Whether a noise measurement was made at a hop's gain. An unknown gain is assumed to match."""
    gains_db = hop.capture.gain_db, noise.capture.gain_db
    return gains_db[0] is None or gains_db[1] is None or abs(gains_db[0] - gains_db[1]) < _SAME_GAIN_DB


def with_noise_hops(hop: HopTrace, noises: Sequence[HopTrace], grid: MaskGrid) -> HopTrace:
    """Add to a hop the floor of each noise measurement that overlaps it and has its gain."""
    for noise in noises:
        if same_gain(hop, noise) and noise.trace.covers(hop.trace.cells):
            quiet = noise.trace.scaled(from_db(hop.offset_db - noise.offset_db))
            hop = replace(hop, trace=with_noise(hop.trace.on_grid(grid), quiet.on_grid(grid)).trimmed())
    return hop


def at_transmitter(measurement: MaskMeasurement, loss_db: float) -> MaskMeasurement:
    """Add the loss between transmitter and receiver. Uncalibrated levels are left as they are."""
    if not loss_db:
        return measurement
    trace, warnings = measurement.trace, measurement.warnings
    if trace.unit != "dBm":
        warnings += (f"Levels are not in dBm, so {parameter('loss_db')} is not added.",)
        return replace(measurement, warnings=warnings)
    if loss_db < 0:
        cause = f"A negative {parameter('loss_db')} is a gain, so levels were lowered."
        warnings += (f"{cause} An attenuator is {parameter('loss_db', -loss_db)}.",)
    return replace(measurement, trace=trace.scaled(from_db(loss_db)), warnings=warnings, loss_db=loss_db)


def measure_recorded_hops(
    radio: RecordingRadio,
    grid: MaskGrid,
    config: MaskConfig,
    on_progress: Callable[[float], None] = lambda _: None,
) -> list[HopTrace]:
    """Measure each tuning of a recording that overlaps the mask's limits, or else the nearest one."""

    def distance_hz(tuning: Tuning) -> float:
        return abs(tuning.frequency_hz - grid.band.centre_hz) - tuning.sample_rate_hz / 2

    tunings = [t for t in radio.info.recorded_tunings if distance_hz(t) < (grid.high_hz - grid.low_hz) / 2]
    tunings = tunings or [min(radio.info.recorded_tunings, key=distance_hz)]
    if len(tunings) > MAX_RECORDED_HOPS:
        cause = f"{radio.info.source} is over the limit of {MAX_RECORDED_HOPS} tunings within the mask"
        raise InputError(cause, "Record fewer, wider hops.")
    # The grid extends only as far as there are limits and tunings. Of too many, the nearest are measured.
    further = [
        t for t in radio.info.recorded_tunings if distance_hz(t) < grid.band.width_hz / 2 + grid.extra_hz
    ]
    tunings += sorted((t for t in further if t not in tunings), key=distance_hz)[
        : MAX_RECORDED_HOPS - len(tunings)
    ]
    passes_done = 0

    def blocks(tuning: Tuning) -> Iterator[Capture]:
        nonlocal passes_done
        radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
        total_s, played_s = min(radio.remaining_s, config.dwell_s or np.inf), 0.0
        for block in radio.stream(config.dwell_s):
            yield block
            played_s += block.duration_s
            on_progress(min((passes_done + played_s / total_s) / (2 * len(tunings)), 1.0))
        passes_done += 1

    return [analyse_mask_hop(partial(blocks, tuning), grid, config) for tuning in tunings]
