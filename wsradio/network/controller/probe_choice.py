"""Chooses which probes to send: those that settle the doubtful pairs that would gain most."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

from calibration.extrapolation.conflicts import PredictedConflicts
from calibration.extrapolation.survey import Survey
from wsradio.network.controller.plan import PlanInput, WantedProbe
from wsradio.network.controller.probe_readings import ProbedLoss
from wsradio.network.site import Site
from wsradio.network.values import BandEdges

REPEAT_AFTER = 0.25
"""A reading is repeated from this share of its greatest age on."""
_MAX_WANTED = 4096


class _Link(NamedTuple):
    sender: str
    listener: str
    channel: int

    def reading(self, inputs: PlanInput) -> ProbedLoss | None:
        return inputs.probed_losses[self.listener].get((self.sender, self.channel))


def wanted_probes(
    site: Site, inputs: PlanInput, survey: Survey, graphs: Sequence[PredictedConflicts]
) -> tuple[WantedProbe, ...]:
    """Return the probes to send, the most useful first.

    A doubtful pair needs each channel of a whitespace in both directions. Once one of them shows a conflict,
    only that one is repeated. The gain of settling a pair is the probability that it is apart, times the sum
    of its two demands, times the number of channels. Pairs that lack readings come first, in order of that
    gain for each missing probe. Repeats follow, the oldest first. All who hear the sender's beacon listen
    too. That costs no airtime, and finds the few conflicts that the control channel hid.
    """
    if len(inputs.probing_aps) < 2:
        return ()
    repeat_before_s = inputs.time_s - REPEAT_AFTER * site.settings.timers.probe_age_s
    new: list[tuple[float, list[_Link]]] = []
    old: list[tuple[float, list[_Link]]] = []
    for gain, links in _doubtful_links(site, inputs, survey, graphs):
        found = {link: link.reading(inputs) for link in links}
        if missing := [link for link, loss in found.items() if loss is None]:
            new.append((-gain / len(missing), missing))
        old += [
            (loss.time_s, [link]) for link, loss in found.items() if loss and loss.time_s < repeat_before_s
        ]
    hearers: dict[str, set[str]] = defaultdict(set)
    for ap in inputs.probing_aps:
        for link in inputs.measurements[ap].neighbours:
            hearers[link.name].add(ap)
    listeners: dict[tuple[str, int], set[str]] = {}
    for _, links in (*sorted(new), *sorted(old)):
        for sender, listener, channel in links:
            if (sender, channel) in listeners or len(listeners) < _MAX_WANTED:
                listeners.setdefault((sender, channel), set(hearers[sender])).add(listener)
    return tuple(WantedProbe(*probe, frozenset(names)) for probe, names in listeners.items())


def _doubtful_links(
    site: Site, inputs: PlanInput, survey: Survey, graphs: Sequence[PredictedConflicts]
) -> Iterator[tuple[float, list[_Link]]]:
    """Yield the gain of settling each doubtful pair in each whitespace, and the readings that it rests on."""
    able = {n: ap for n, ap in enumerate(survey.aps) if ap.id in inputs.probing_aps and ap.radios}
    for space, graph in zip(survey.whitespaces, graphs, strict=True):
        channels = site.channels_of(BandEdges(low_mhz=space.low_mhz, high_mhz=space.high_mhz))
        shown = set(map(tuple, graph.pairs[graph.measured].tolist()))
        for (first, second), sigmas in zip(graph.doubtful.tolist(), graph.doubt_sigmas.tolist(), strict=True):
            if first not in able or second not in able:
                continue
            one, other = able[first], able[second]
            clear = [inputs.measurements[ap.id].clear_channels for ap in (one, other)]
            shared = [number for number in channels if number in clear[0] and number in clear[1]]
            links = [_Link(a.id, b.id, number) for number in shared for a, b in ((one, other), (other, one))]
            gain = NormalDist().cdf(sigmas) * (one.total_demand_mbps + other.total_demand_mbps) * len(shared)
            yield gain, _strongest_heard(links, inputs) if (first, second) in shown else links


def _strongest_heard(links: list[_Link], inputs: PlanInput) -> list[_Link]:
    """Return only the link that was heard with the least loss, or all if none was heard."""
    heard = [(loss.loss_db, link) for link in links if (loss := link.reading(inputs)) and loss.heard]
    return [min(heard)[1]] if heard else links
