"""A finished trace with its origin, and joining the hops of one sweep into it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measure.masks.analysis.analyser import Hop
from measure.masks.mask import MAX_FREQUENCY_HZ, Target
from measure.masks.trace import Trace, stitch, with_noise
from wscore.errors import InputError
from wscore.units import from_db

_SAME_GAIN_DB = 0.05


@dataclass(frozen=True, eq=False)
class Measurement:
    trace: Trace
    tuned_hz: tuple[float, ...] = ()
    """The centre of each hop. Empty for an analyser's trace."""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    keyed_dbm: float | None = None
    """What the transmitter said that it sent, where we keyed it and it is calibrated."""
    rbw_hz: float | None = None
    """Of an analyser's trace."""


def join_hops(hops: Sequence[Hop], target: Target) -> Measurement:
    """Where hops overlap, one that did not clip is preferred, and then the one whose centre is nearer."""
    if any(hop.trace.unit != "dBm" for hop in hops):
        if len({hop.capture.gain_db for hop in hops}) > 1:
            cause = "the hops differ in gain, and no calibration relates them"
            raise InputError(cause, "Record every hop at one gain, or calibrate the receiver.")
        hops = [
            replace(h, trace=replace(h.trace.scaled(from_db(-h.offset_db)), unit="dBFS"), offset_db=0.0)
            for h in hops
        ]
    carrier = max(hops, key=lambda hop: float(np.nansum(hop.trace.density_in(target.channel))))
    traces = []
    for hop in hops:
        # Where the bursts are too faint to gate on, their power is spread over all the time.
        ungated = hop.trace.duty == 1
        traces.append(hop.trace.scaled(1 / carrier.trace.duty) if ungated else hop.trace)
    costs_hz = [
        np.abs(target.centres_hz[hop.trace.cells] - hop.capture.frequency_hz)
        + MAX_FREQUENCY_HZ * hop.trace.clipped
        for hop in hops
    ]
    trace = replace(stitch(traces, costs_hz, target), duty=carrier.trace.duty)
    tuned_hz = tuple(hop.capture.corrected_frequency_hz for hop in hops)
    return Measurement(trace, tuned_hz, any(hop.capture.simulated for hop in hops), carrier.warnings)


def hears_like(hop: Hop, noise: Hop) -> bool:
    """Whether one's floor is the other's. A recording that names no gain is taken at its word."""
    gains_db = hop.capture.gain_db, noise.capture.gain_db
    return gains_db[0] is None or gains_db[1] is None or abs(gains_db[0] - gains_db[1]) < _SAME_GAIN_DB


def with_noise_hops(hop: Hop, noises: Sequence[Hop], target: Target) -> Hop:
    """The hop, with the floor of each noise measurement at its gain that overlaps it."""
    for noise in noises:
        if hears_like(hop, noise) and noise.trace.covers(hop.trace.cells):
            quiet = noise.trace.scaled(from_db(hop.offset_db - noise.offset_db))
            hop = replace(hop, trace=with_noise(hop.trace.on_grid(target), quiet.on_grid(target)).trimmed())
    return hop


def before_loss(measurement: Measurement, loss_db: float) -> Measurement:
    """Levels at the transmitter. Those with no calibration stay as the receiver saw them."""
    if not loss_db:
        return measurement
    trace, warnings = measurement.trace, measurement.warnings
    if trace.unit != "dBm":
        return replace(measurement, warnings=(*warnings, "Levels are not in dBm, so --loss is not added."))
    if loss_db < 0:
        warnings += (
            f"A negative --loss is a gain, so levels were lowered. An attenuator is {-loss_db:g}dB.",
        )
    return replace(measurement, trace=trace.scaled(from_db(loss_db)), warnings=warnings)
