"""Made-up sweeps of US channels."""

from measure.findings import FoundSignal
from measure.occupancy.history import ChannelReading, OccupancyHistory, SweepRecord
from measure.plans import Channel

START_MS = 1_735_689_600_123


def us(number):
    return Channel(number, (386 + 6 * number) * 1e6, (392 + 6 * number) * 1e6)


def vacant(number, level=-100.0, closed=False):
    return ChannelReading(us(number), "vacant", not closed, level, closed=closed)


def unknown(number):
    return ChannelReading(us(number), "unknown", False, reason="overloaded")


def occupied(number, kind="atsc", mhz=None, level=-70.0, faint=False, reason=""):
    signal = FoundSignal(kind, mhz * 1e6 if mhz else us(number).centre_hz, level, faint=faint)
    return ChannelReading(us(number), "occupied", faint, level, (signal,), reason)


def sweep(at_s, *readings, length_s=10, false_alarm=1e-6, unit="dBm", **more):
    time_ms = START_MS + round(at_s * 1e3)
    return SweepRecord(time_ms, time_ms, time_ms + round(length_s * 1e3), unit, readings, false_alarm, **more)


def history_of(*sweeps):
    history = OccupancyHistory()
    for each in sweeps:
        history.add(each)
    return history
