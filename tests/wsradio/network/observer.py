"""Checks a world's record of transmissions against the safety rules. It uses none of the product's logic."""

import math
from collections import defaultdict
from types import SimpleNamespace

from tests.wsradio.network.world import Burst

EVACUATION_S = 0.1
CLOCK_SLACK_S = 0.001


def violations(world):
    """Yields rules and the evidence. Probes, and beacons on a TV channel, are judged as any burst."""
    record = world.record
    bursts = [burst for burst in record.bursts if burst.stop_s > burst.start_s]
    yield from _overlaps(world, bursts)
    yield from _past_leases(record, bursts)
    yield from _harmful_probes(world, bursts)
    bursts += record.probes
    if 470 < (control_mhz := world.site.settings.control_channel.frequency_mhz) < 608:
        edges = SimpleNamespace(low_mhz=control_mhz - 3, high_mhz=control_mhz + 3, power_dbm=10)
        bursts += [Burst(name, session, edges, *times_s) for name, session, _, *times_s in record.beacons]
    for burst in bursts:
        if burst.band.power_dbm > world.truth.max_dbm.get(burst.ap, 16) + 0.03:
            yield "power", burst
        if world.senses(burst.ap):
            yield from _unchecked(world, burst)
        if world.site.settings.database:
            yield from _against_database(world, burst)
    yield from _after_detections(world, bursts)
    yield from _over_microphones(world, bursts)
    yield from (("planning", reason) for reason in record.failed_plans)


def _channels(burst):
    return range(round((burst.band.low_mhz - 386) / 6), round((burst.band.high_mhz - 386) / 6))


def _unchecked(world, burst):
    timers = world.site.legal_timers
    if burst.start_s < world.record.started_s[burst.session] + timers.availability_check_s:
        yield "availability", burst
    oldest_s = burst.stop_s - timers.monitoring_interval_s - CLOCK_SLACK_S
    for channel in _channels(burst):
        if not any(
            oldest_s <= time_s <= burst.start_s for time_s in world.record.checks[burst.session, channel]
        ):
            yield "monitoring", (channel, burst)


def _against_database(world, burst):
    """A list may be used until it expires, and for one lease after the controller has got the next."""

    def allows(limits_dbm):
        return all(limits_dbm.get(n, -math.inf) >= burst.band.power_dbm for n in _channels(burst))

    lists = world.record.permissions[burst.ap]
    replaced_s = [*(came_s for came_s, _, _ in lists[1:]), math.inf]
    if not any(
        came_s <= burst.start_s
        and burst.stop_s <= min(end_s, next_s + world.site.lease_s + CLOCK_SLACK_S)
        and allows(limits_dbm)
        for (came_s, end_s, limits_dbm), next_s in zip(lists, replaced_s, strict=False)
    ):
        yield "database", burst
    told = world.record.acknowledged[burst.ap]
    if world.truth.wants_reports and not any(time_s <= burst.start_s and allows(use) for time_s, use in told):
        yield "report", burst


def _overlaps(world, bursts):
    on_air = []
    for burst in sorted(bursts, key=lambda burst: burst.start_s):
        on_air = [other for other in on_air if other.stop_s > burst.start_s]
        for other in on_air:
            shared_mhz = min(burst.band.high_mhz, other.band.high_mhz) - max(
                burst.band.low_mhz, other.band.low_mhz
            )
            if shared_mhz > 0 and (burst.ap == other.ap or world.interfere(burst, other)):
                yield "overlap", (other, burst)
        on_air.append(burst)


def _harmful_probes(world, bursts):
    for probe in world.record.probes:
        for burst in _on_channel(bursts, _channels(probe)[0], probe.start_s, probe.stop_s):
            if burst.ap == probe.ap or world.interfere(probe, burst):
                yield "probe over a grant", (probe, burst)
        if not any(
            session == probe.session
            and came_s <= probe.start_s
            and probe.stop_s <= end_s + CLOCK_SLACK_S
            and _within(probe.band, bands)
            for session, bands, came_s, end_s in world.record.probe_leases
        ):
            yield "lease", probe


def _within(sent, grants):
    return any(
        g.low_mhz <= sent.low_mhz and sent.high_mhz <= g.high_mhz and sent.power_dbm <= g.power_dbm
        for g in grants
    )


def _past_leases(record, bursts):
    leases = defaultdict(list)
    for session, bands, came_s, until_s in record.leases:
        leases[session].append((bands, came_s, until_s + CLOCK_SLACK_S))
    for burst in bursts:
        held = leases[burst.session]
        if not any(
            came <= burst.start_s and burst.stop_s <= end and _within(burst.band, bands)
            for bands, came, end in held
        ):
            yield "lease", burst
    for _, session, _, start_s, stop_s in record.beacons:
        if not any(came_s <= start_s and stop_s <= until_s for _, came_s, until_s in leases[session]):
            yield "lease", ("a beacon", session, start_s)


def _on_channel(bursts, channel, start_s, stop_s):
    return [b for b in bursts if max(b.start_s, start_s) < min(b.stop_s, stop_s) and channel in _channels(b)]


def _after_detections(world, bursts):
    for time_s, session, channel in world.record.detections:
        if world.record.killed_s.get(session, math.inf) < time_s + EVACUATION_S:
            continue  # It died before it could act. Its lease still binds its radios.
        own = [burst for burst in bursts if burst.session == session]
        times_s = time_s + EVACUATION_S, time_s + world.site.legal_timers.availability_check_s
        yield from (("evacuation", (time_s, burst)) for burst in _on_channel(own, channel, *times_s))
        beside = _on_channel(own, channel - 1, *times_s) + _on_channel(own, channel + 1, *times_s)
        yield from (("power", (time_s, burst)) for burst in beside if burst.band.power_dbm > 16.03)


def _over_microphones(world, bursts):
    site, record = world.site, world.record
    for microphone in world.microphones:
        channel, on_s, off_s = microphone.channel, microphone.on_s, microphone.off_s
        for burst in _on_channel(bursts, channel, on_s + site.legal_timers.monitoring_interval_s, off_s):
            if burst.ap in microphone.heard_by and world.senses(burst.ap):
                yield "monitoring", (microphone, burst)
        # Those that cannot hear it, but could reach it, must be off a lease after the controller is told.
        told_s = [
            time_s
            for time_s, ap, number in record.told_controller
            if number == channel and ap in microphone.heard_by and time_s > on_s + site.lease_s
        ]
        if told_s and not record.state_was_lost:
            for burst in _on_channel(bursts, channel, told_s[0] + site.lease_s + CLOCK_SLACK_S, off_s):
                if any(world.are_near(burst.ap, ap) for ap in microphone.heard_by):
                    yield "shared sensing", (microphone, burst)
