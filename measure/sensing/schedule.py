"""The order of a sweep.

The detectors run one hop behind the radio. A hop's result is always taken in right after the next hop is
captured, however soon it was ready, so the sweep is the same whatever the threads do.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from measure.plans import Channel
from measure.sensing.judging.doubts import Examiner, Reading
from measure.sensing.judging.ledger import Ledger
from measure.sensing.judging.naming.signals import TELEVISION
from measure.sensing.judging.parts import floor_of
from measure.sensing.looks.hops import Hop, second_hop
from measure.sensing.looks.listening import Hearing, listen
from measure.sensing.looks.look import Look
from radio.interface import Radio

_SCOUT_DWELL_S = 0.004


@dataclass(frozen=True)
class Settings:
    dwell_s: float
    false_alarm: float
    whole_channels: bool
    urgent: bool
    """Wait for the result of a second tuning, because somebody wants to hear of it at once."""


@dataclass(frozen=True)
class _Task:
    hop: Hop
    doubt: Reading | None = None
    """What the first tuning gave, if this is a second one."""


class Sweep:
    def __init__(
        self,
        radio: Radio,
        ledger: Ledger,
        settings: Settings,
        worker: Executor,
        on_news: Callable[[Channel, bool], None],
    ) -> None:
        """`on_news` is told of a channel that has a signal or is finished, and whether it is finished."""
        self._radio, self._ledger, self._settings, self._worker = radio, ledger, settings, worker
        self._on_news = on_news
        self._examiner = Examiner(radio.info.live, ledger.trace_step_hz)
        self._queue: list[_Task] = []
        self._flying: tuple[_Task, Hearing] | None = None
        """The hop that has been captured, and is now with the worker."""
        self._open: Counter[Channel] = Counter()
        """How many tiles of each channel are still to be settled."""
        self.troubles: dict[Channel, str] = {}
        self.gaps = 0
        self.heard_anything = False

    def run(self, hops: Sequence[Hop]) -> None:
        self._queue += map(_Task, hops)
        self._open.update(tile.channel for hop in hops for tile in hop.tiles)
        while self._queue or self._flying:
            task = self._next()
            if task is None:
                self._land()
                continue
            dwell_s = self._settings.dwell_s
            if not task.hop.tiles:
                dwell_s = min(dwell_s, _SCOUT_DWELL_S)
            hearing = listen(self._radio, task.hop, dwell_s, self._settings.false_alarm, self._worker)
            self._queue.remove(task)
            self._land()
            self._flying = task, hearing
            if task.doubt and self._settings.urgent:
                self._land()

    def salvage(self) -> None:
        """Keep what a radio gave before it failed. A tile that awaited a second look stays unknown."""
        self._land()
        self._queue.clear()

    def _next(self) -> _Task | None:
        """The first task that the hop now in the worker cannot make needless. None to wait for that hop."""
        if self._flying is None:
            return self._queue[0] if self._queue else None
        flying = self._flying[0]
        busy = {tile.channel for tile in flying.hop.tiles}
        for task in self._queue:
            spared = flying.doubt if task.doubt else any(tile.channel in busy for tile in task.hop.tiles)
            if not spared:
                return task
        # Television shows in the first hop of its channel as a rule, so later ones are not waited for.
        first = any(tile.low_hz == tile.channel.low_hz for tile in flying.hop.tiles)
        return self._queue[0] if self._queue and not first else None

    def _land(self) -> None:
        """Wait for the hop that is with the worker, if any, and act on what it shows."""
        if self._flying is None:
            return
        (task, hearing), self._flying = self._flying, None
        self.gaps += hearing.gaps
        self.heard_anything |= hearing.look is not None
        look = hearing.look.result() if hearing.look else None
        if look and look.energy.quiet_in_passband and not (look.setting.overload or look.under_one_code):
            self._ledger.floors.append(floor_of(look))
        if task.doubt:
            self._accept(self._examiner.settle(task.doubt, look) if look else task.doubt)
            self._review_doubts()
        elif look:
            self._take_in(look)
        else:
            for tile in task.hop.tiles:
                self.troubles[tile.channel] = hearing.trouble
                self._close(tile.channel, has_signal=False)

    def _take_in(self, look: Look) -> None:
        for tile in look.hop.tiles:
            reading = self._examiner.read(look, tile)
            suspect_hz = reading.suspect_hz if self._radio.info.live else None
            first = replace(look.hop.tuning, gain_db=look.setting.gain_db)
            hop = None if suspect_hz is None else second_hop(first, tile, suspect_hz, self._radio.receiver)
            if hop:
                # Second tunings go first, in the order of their doubts.
                self._queue.insert(sum(task.doubt is not None for task in self._queue), _Task(hop, reading))
            else:
                self._accept(reading)

    def _review_doubts(self) -> None:
        """Drop the second tunings that were waiting on an artefact that is now known."""
        for task in list(self._queue):
            if task.doubt and task in self._queue:
                reading = self._examiner.read(task.doubt.look, task.doubt.part.tile)
                if reading.suspect_hz is None:
                    self._queue.remove(task)
                    self._accept(reading)

    def _accept(self, reading: Reading) -> None:
        channel = reading.part.tile.channel
        self._ledger.add(reading.part)
        television = any(signal.kind in TELEVISION for signal in reading.signals)
        if television and self._radio.info.live and not self._settings.whole_channels:
            for task in list(self._queue):
                if all(tile.channel == channel for tile in task.hop.tiles) and task.hop.tiles:
                    self._queue.remove(task)
                    self._open[channel] -= 1
        # Energy alone may yet turn out to be a skirt, when the rest of the channel is seen.
        self._close(channel, television or (bool(reading.signals) and bool(reading.part.bumps)))

    def _close(self, channel: Channel, has_signal: bool) -> None:
        self._open[channel] -= 1
        if has_signal or not self._open[channel]:
            self._on_news(channel, not self._open[channel])
