"""The report of a monitor's store or an occupancy log."""

from collections.abc import Sequence

from measure.occupancy.summary import OccupancySummary
from measure.plans import Channel
from wsradio.monitoring.sensor import SensorHistory
from wsradio.pages.occupancy import SensorView, band_map, overall_states
from wsradio.pages.report import ReportContent


def occupancy_report(sensors: Sequence[SensorHistory], summary: OccupancySummary) -> ReportContent:
    """Return the report of sensors that have sweeps. `summary` joins them."""
    states = overall_states(summary)
    channels = [Channel(c.channel, c.low_hz, c.high_hz) for c in summary.channels]
    unranked: dict[str, list[int]] = {"busy": [], "closed": [], "unknown": []}
    for c in summary.channels:
        if c.channel not in summary.ranking:
            unranked["closed" if c.closed else "busy" if c.busy_share else "unknown"].append(c.channel)
    values = {
        "summary": summary,
        "views": [SensorView(sensor) for sensor in sensors],
        "timed": all(sensor.info.timed for sensor in sensors),
        "band_map": band_map(channels, states, summary.clear_stretches),
        "unranked": unranked,
        "false_alarms": [c.channel for c in summary.channels if c.false_alarm_share],
    }
    outcome = "pass" if summary.always_free else "inconclusive"
    simulated = any(sensor.info.simulated for sensor in sensors)
    return ReportContent("occupancy", "Channel occupancy", summary.answer, outcome, simulated, values)
