"""A simulated radio, with the same `Radio` interface as a real one."""

import math
from dataclasses import replace

import numpy as np

from radio.capture import Capture, Tuning
from radio.info import RadioInfo
from radio.interface import Radio, SampleBlock
from radio.sim.air import Air
from radio.sim.frontend import FrontEnd
from radio.sim.scene import rng_for, seed_for
from radio.sim.signals import TransmittedBurst
from radio.transmission import Transmission, Waveform
from wscore.clock import Clock
from wscore.errors import RadioError
from wscore.sites import Position

_DROPOUT_SAMPLES = (1024, 16384)
"""The range of the number of samples that one dropout loses."""
_SETTLE_OVER_STALE = 1.25
"""The default settling time, as a multiple of the time for which samples keep the old tuning."""


class SimRadio(Radio):
    """The radio `name` of a scene, or its first. It uses the air's clock unless it is given another."""

    def __init__(
        self, air: Air, name: str | None = None, *, clock: Clock | None = None, source: str | None = None
    ) -> None:
        spec, seed = air.spec(name), air.scene.seed
        self.air = air
        self.name = spec.name
        self.front_end = FrontEnd(spec, seed)
        model, flaws = self.front_end.model, self.front_end.flaws
        # A profile is stored under the serial, so the serial changes with all that a profile measures.
        # Drawn flaws follow from the seed and the name, which are in the serial already.
        drawn = model.drawn_flaws.keys() - spec.flaws.model_fields_set
        calibrated_flaws = flaws.model_dump(
            exclude={"stale_ms", "dropouts_per_s", "unplug_s", *drawn}, exclude_none=True
        )
        info = RadioInfo(
            source or f"sim#{spec.name}",
            "sim",
            model.title,
            f"{seed_for(seed, spec.name, spec.model, sorted(calibrated_flaws.items())):016x}"[:8],
            replace(model.receive, bits=flaws.bits),
            model.transmit,
            simulated=True,
        )
        super().__init__(info, clock or air.clock)
        if spec.calibrated:
            self.profile = self.front_end
        self._stale_s = (flaws.stale_ms or 0.0) / 1e3
        self._settle_s = (
            _SETTLE_OVER_STALE * self._stale_s if spec.settle_ms is None else spec.settle_ms / 1e3
        )
        self._unplug_s = math.inf if flaws.unplug_s is None else flaws.unplug_s
        self._dropouts = rng_for(seed, spec.name, "dropouts")
        self._stale_tuning: Tuning | None = None
        self._retuned_s = -math.inf
        self._stream_s = 0.0
        self._until_dropout = math.inf
        self._sending: tuple[int, Transmission] | None = None

    def move_to(self, position_m: Position) -> None:
        """Move the radio to a new position in the scene."""
        self.air.move(self.name, position_m)

    def transmission(self) -> Transmission | None:
        self._check_plugged_in()
        sending = self._sending
        return sending[1] if sending and self.clock.now_s() < sending[1].stop_s else None

    def stop_transmitting(self) -> None:
        sending, self._sending = self._sending, None
        if sending:
            self.air.log.stop(sending[0], self._scene_s())

    def _tune(self, wanted: Tuning) -> Tuning:
        self._check_plugged_in()
        if wanted != self._tuning:
            self._stale_tuning, self._retuned_s = self._tuning, self._scene_s()
        return wanted

    def _restart(self) -> None:
        self._check_plugged_in()
        self.clock.sleep(self._retuned_s + self._settle_s - self._scene_s())
        self._stream_s = self._scene_s()
        self._until_dropout = self._draw_unbroken_samples()

    def _describe(self, tuning: Tuning) -> Capture:
        described = super()._describe(tuning)
        return described.delayed(self._stream_s + self.air.epoch_s - described.time_s)

    def _read(self, count: int) -> SampleBlock:
        """Return samples up to the next dropout. Just after a retune, they have the old tuning."""
        tuning, lost = self.tuning, 0
        if self._until_dropout <= 0:
            lost = int(self._dropouts.integers(*_DROPOUT_SAMPLES))
            self._stream_s = self.front_end.window(tuning, self._stream_s, lost).stop_s
            self._until_dropout = self._draw_unbroken_samples()
        count = int(min(count, self._until_dropout))
        stale_for_s = self._retuned_s + self._stale_s - self._stream_s
        if self._stale_tuning and (stale := math.floor(max(stale_for_s, 0) * tuning.sample_rate_hz)):
            tuning, count = self._stale_tuning, min(count, stale)
        window = self.front_end.window(tuning, self._stream_s, count)
        self._stream_s = self.front_end.window(self.tuning, self._stream_s, count).stop_s
        self._until_dropout -= count
        # Waiting first lets other radios start and stop during these samples, and be heard doing so.
        self.clock.sleep(self._stream_s - self._scene_s())
        self._check_plugged_in()
        at_connector = self.air.received(self.name, window)
        return SampleBlock(self.front_end.digitise(at_connector, tuning, window.start_s), lost)

    def _transmit(self, waveform: Waveform, wanted: Transmission) -> Transmission:
        self._check_plugged_in()
        burst = TransmittedBurst(
            self.name,
            self.air.spec(self.name).position_m,
            waveform,
            wanted.frequency_hz,
            self.front_end.output_dbm_at_full_scale(wanted.frequency_hz, wanted.gain_db),
            self.front_end.flaws.saturation_dbm,
            self.front_end.clock_error_ppm,
            wanted.start_s - self.air.epoch_s,
            min(wanted.stop_s - self.air.epoch_s, self._unplug_s),
        )
        self._sending = self.air.log.start(burst), wanted
        return wanted

    def _scene_s(self) -> float:
        """Return the seconds since the start of the scene."""
        return self.clock.now_s() - self.air.epoch_s

    def _draw_unbroken_samples(self) -> float:
        """Draw the number of samples until the next dropout. Dropouts are a Poisson process."""
        per_s = self.front_end.flaws.dropouts_per_s
        if not per_s:
            return math.inf
        return float(np.ceil(self._dropouts.exponential(self.tuning.sample_rate_hz / per_s)))

    def _check_plugged_in(self) -> None:
        if self._scene_s() >= self._unplug_s:
            raise RadioError(f"{self.info.source} was unplugged", "Its scene says so, in flaws.unplug_s.")
