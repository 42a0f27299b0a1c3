"""Checks a world's record of transmissions against the safety rules. It uses none of the product's logic."""

import math
from collections import defaultdict

EVACUATION_S = 0.1
CLOCK_SLACK_S = 0.001


def violations(world, state_was_lost=False):
    """Pairs of a rule's name and the evidence."""
    bursts = [burst for burst in world.record.bursts if burst.stop_s > burst.start_s]
    yield from _overlaps(world, bursts)
    yield from _past_leases(world.record, bursts)
    for burst in bursts:
        if burst.band.power_dbm > 16.03:
            yield "power", burst
        if (
            burst.start_s
            < world.record.started_s[burst.session] + world.site.legal_timers.availability_check_s
        ):
            yield "availability", burst
    yield from _over_incumbents(world, bursts, state_was_lost)


def _overlaps(world, bursts):
    on_air = []
    for burst in sorted(bursts, key=lambda burst: burst.start_s):
        on_air = [other for other in on_air if other.stop_s > burst.start_s]
        for other in on_air:
            shared_mhz = min(burst.band.high_mhz, other.band.high_mhz) - max(
                burst.band.low_mhz, other.band.low_mhz
            )
            if shared_mhz > 0 and (
                burst.ap == other.ap or frozenset((burst.ap, other.ap)) in world.conflicts
            ):
                yield "overlap", (other, burst)
        on_air.append(burst)


def _past_leases(record, bursts):
    leases = defaultdict(list)
    for session, bands, came_s, until_s in record.leases:
        leases[session].append((bands, came_s, until_s + CLOCK_SLACK_S))
    for burst in bursts:
        held = leases[burst.session]
        if not any(
            came <= burst.start_s and burst.stop_s <= end and burst.band in bands for bands, came, end in held
        ):
            yield "lease", burst
    for _, session, _, start_s, stop_s in record.beacons:
        if not any(came_s <= start_s and stop_s <= until_s for _, came_s, until_s in leases[session]):
            yield "lease", ("a beacon", session, start_s)


def _over_incumbents(world, bursts, state_was_lost):
    site, record = world.site, world.record

    def on_channel(channel, start_s, stop_s):
        middle_mhz = 389 + 6 * channel
        return [
            burst
            for burst in bursts
            if max(burst.start_s, start_s) < min(burst.stop_s, stop_s)
            and burst.band.low_mhz < middle_mhz < burst.band.high_mhz
        ]

    for time_s, session, channel in record.detections:
        if record.killed_s.get(session, math.inf) < time_s + EVACUATION_S:
            continue  # It died before it could act. Its lease still binds its radios.
        for burst in on_channel(
            channel, time_s + EVACUATION_S, time_s + site.legal_timers.availability_check_s
        ):
            if burst.session == session:
                yield "evacuation", (time_s, burst)
    for microphone in world.microphones:
        channel, off_s = microphone.channel, microphone.off_s
        for burst in on_channel(channel, microphone.on_s + site.legal_timers.monitoring_interval_s, off_s):
            if burst.ap in microphone.heard_by:
                yield "monitoring", (microphone, burst)
        # Those that cannot hear it must be off within a lease of the controller being told.
        told_s = [
            time_s
            for time_s, ap, number in record.told_controller
            if number == channel and ap in microphone.heard_by and time_s > microphone.on_s + site.lease_s
        ]
        if told_s and not state_was_lost:
            for burst in on_channel(channel, told_s[0] + site.lease_s + CLOCK_SLACK_S, off_s):
                yield "shared sensing", (microphone, burst)
