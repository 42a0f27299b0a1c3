"""What calibrating a receiver and a transmitter have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

from calibration.devices.carrier import gain_steps
from calibration.devices.config import ReceiverCalibrationConfig, TransmitterCalibrationConfig
from calibration.devices.receiver import (
    clock_error_from_carrier_ppm,
    clock_error_from_pilots_ppm,
    find_spurs,
    measure_gain_row,
    measure_noise_row,
)
from calibration.devices.sources import ManualSource, ReferenceSource, TransmitterSource
from calibration.devices.transmitter import measure_output_row
from measure.plans import load_plan
from radio.info import Capabilities, RadioInfo, describe_ranges
from radio.interface import Radio
from radio.profiles import (
    ROW_FREQUENCY_TOLERANCE,
    ClockError,
    DeviceProfile,
    ProfileRow,
    interpolate_rows,
    merge_rows,
    profile_path,
    profile_to_update,
    save_profile,
)
from radio.sim.radio import SimRadio
from radio.sources import RadioSet
from wscore.errors import InputError, issue_warning
from wscore.results import Result
from wscore.units import format_frequency

# A device drifts by less than this, and the smallest attenuator that could be forgotten is more.
_MOST_DRIFT_DB = 2.0

Part = Literal["input_dbm_at_full_scale", "output_dbm_at_full_scale", "noise_dbfs_per_hz"]


@dataclass(frozen=True)
class ProfileResult(Result):
    """A device's whole profile after a calibration, and where it is kept."""

    source: str
    simulated: bool
    profile: DeviceProfile
    path: Path
    warnings: tuple[str, ...] = ()
    scene_calibrated: bool = False
    """A simulated radio that its scene calls calibrated. The true values serve where `profile` has none."""

    def _document(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "simulated": self.simulated,
            "scene_calibrated": self.scene_calibrated,
            "path": self.path,
            "warnings": self.warnings,
            **self.profile.model_dump(mode="json", exclude={"version"}),
        }


class ProfileDraft:
    """A profile being added to. Each addition is saved at once, so a later failure loses nothing.

    A `with` block that is broken off says whether the profile changed.
    """

    def __init__(self, radio: Radio) -> None:
        self.profile = self._before = profile_to_update(radio.info)
        self.warnings: list[str] = []
        self._info = radio.info
        self._scene_calibrated = isinstance(radio, SimRadio) and radio.air.spec(radio.name).calibrated

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        stopped = f"Stopped early. The profile of {self._info.source}"
        if error is not None and self.profile is not self._before:
            kept = f"{stopped} has changed: it keeps what was measured until then. Run again to finish."
            issue_warning(" ".join([kept, *self._changes()]))
        elif isinstance(error, KeyboardInterrupt | SystemExit):
            issue_warning(f"{stopped} is unchanged.")

    def update(self, **parts: object) -> None:
        self.profile = self.profile.model_copy(update=parts)
        save_profile(self.profile)

    def add_rows(self, part: Part, rows: Sequence[ProfileRow]) -> None:
        by_rate = part == "noise_dbfs_per_hz"
        self.update(**{part: merge_rows(getattr(self.profile, part), rows, by_rate=by_rate)})

    def measure_rows(
        self,
        part: Part,
        frequencies_hz: Sequence[float],
        measure: Callable[[float], ProfileRow],
        on_progress: Callable[[float], None],
    ) -> list[ProfileRow]:
        rows = []
        for frequency_hz in frequencies_hz:
            rows.append(measure(frequency_hz))
            self.add_rows(part, rows[-1:])
            on_progress(len(rows) / len(frequencies_hz))
        return rows

    def result(self) -> ProfileResult:
        path = profile_path(self.profile.device)
        info, warnings = self._info, (*self._changes(), *self.warnings)
        return ProfileResult(
            info.source, info.simulated, self.profile, path, warnings, self._scene_calibrated
        )

    def _changes(self) -> Iterator[str]:
        """A wrong loss gives a profile that looks as good as the right one. Only the one before shows it."""
        for what, part in (("level", "input_dbm_at_full_scale"), ("output", "output_dbm_at_full_scale")):
            old = merge_rows((), getattr(self._before, part))
            changes = [
                (level_db - old_db, row)
                for row in getattr(self.profile, part)
                if row not in old
                for gain_db, level_db in zip(row.gains_db, row.levels_db, strict=True)
                if (old_db := interpolate_rows(old, row.frequency_hz, gain_db)) is not None
            ]
            if not changes:
                continue
            change_db, row = max(changes, key=lambda change: abs(change[0]))
            if abs(change_db) > _MOST_DRIFT_DB:
                yield (
                    f"The {what} at {format_frequency(row.frequency_hz)} is now {abs(change_db):.1f} dB "
                    f"{'higher' if change_db > 0 else 'lower'} than the profile had it. Check "
                    f"{'--declare' if row.declared else '--loss'}, and if it was wrong, calibrate again."
                )


def check_frequencies(info: RadioInfo, limits: Capabilities, frequencies_hz: Sequence[float]) -> None:
    for frequency_hz in frequencies_hz:
        if not limits.reaches(frequency_hz):
            cause = f"{info.source} cannot tune to {format_frequency(frequency_hz)}"
            raise InputError(
                cause, f"Choose --frequencies within {describe_ranges(limits.frequency_ranges_hz)}."
            )


def check_two_radios(source: str | None, other: str | None) -> None:
    """Opening one device twice would fail as if another program held it."""
    if other is not None and other == source:
        raise InputError(
            f"{other} is named twice, and cannot calibrate itself", "Cable it to a second radio."
        )


Progress = Callable[[float], None]
# Far over the noise, and under clipping at a default gain.
_CARRIER_DBM = -75.0


def calibrate_receiver(
    source: str | None = None,
    *,
    generator: str | None = None,
    level_dbm: float | None = None,
    loss_db: float | None = None,
    carrier_hz: float | None = None,
    pilots: bool = False,
    terminated: bool = False,
    frequencies_hz: Sequence[float] = ReceiverCalibrationConfig.frequencies_hz,
    sample_rate_hz: float | None = None,
    allow_transmit: bool = False,
    prompt: Callable[[str], None] | None = None,
    on_progress: Progress | None = None,
) -> ProfileResult:
    """Measure parts of a receiver's profile and store them. With nothing to measure, return what is stored.

    - Level: from `generator`, a radio with a profile, or from a signal generator set to `level_dbm`, through
      `loss_db`. `prompt` is called, and should wait, whenever that generator's frequency must be set.
    - Frequency: from a carrier known to be at `carrier_hz`, or from the `pilots` of ATSC stations.
    - Noise floor and spurs: with the input `terminated`, at `sample_rate_hz`.
      A simulated radio fits its own load.
    """
    config = ReceiverCalibrationConfig(
        frequencies_hz, loss_db, generator, level_dbm, carrier_hz, pilots, terminated, sample_rate_hz
    )
    check_two_radios(source, generator)
    frequencies_hz, on_progress = config.frequencies_hz, on_progress or (lambda _: None)
    with RadioSet() as radios, ProfileDraft(radio := radios.open(source)) as draft:
        # What is being measured must not rest on, or warn about, what was measured before.
        radio.profile = None
        if config.has_source or terminated:
            check_frequencies(radio.info, radio.receiver, frequencies_hz)
        known: ReferenceSource | None = None
        if generator is not None:
            known = TransmitterSource(
                radios.open(generator, allow_transmit=allow_transmit), config.checked_loss_db()
            )
        elif level_dbm is not None:
            known = ManualSource(level_dbm - config.checked_loss_db(0.0), prompt or (lambda _: None))
        if known:
            _level(draft, radio, known, frequencies_hz, on_progress)
        if carrier_hz is not None:
            _clock_from_carrier(draft, radio, known, carrier_hz)
        if pilots:
            _clock_from_pilots(draft, radio, on_progress)
        if terminated:
            _noise_and_spurs(draft, radio, frequencies_hz, sample_rate_hz, on_progress)
        return draft.result()


def _level(
    draft: ProfileDraft,
    radio: Radio,
    known: ReferenceSource,
    frequencies_hz: Sequence[float],
    on_progress: Progress,
) -> None:
    rows = draft.measure_rows(
        "input_dbm_at_full_scale",
        frequencies_hz,
        lambda frequency_hz: measure_gain_row(radio, known, frequency_hz, date.today()),
        on_progress,
    )
    steps_db = gain_steps(radio.receiver.gains_db)
    if (top_db := min(row.gains_db[-1] for row in rows)) < steps_db[-1]:
        draft.warnings.append(
            f"Gains over {top_db:g} dB clipped, and are not calibrated. Use a weaker source."
        )
    if (bottom_db := max(row.gains_db[0] for row in rows)) > steps_db[0]:
        draft.warnings.append(f"Under {bottom_db:g} dB of gain the source was too weak. Use a stronger one.")


def _clock_from_carrier(
    draft: ProfileDraft, radio: Radio, known: ReferenceSource | None, carrier_hz: float
) -> None:
    if known:
        known.send(carrier_hz, _CARRIER_DBM)
    ppm, reference = (
        clock_error_from_carrier_ppm(radio, carrier_hz),
        f"a carrier at {format_frequency(carrier_hz)}",
    )
    if isinstance(known, TransmitterSource):
        draft.warnings.append("The clock error is relative to the generator's own crystal.")
    draft.update(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _clock_from_pilots(draft: ProfileDraft, radio: Radio, on_progress: Progress) -> None:
    ppm, numbers = clock_error_from_pilots_ppm(radio, load_plan("us").select("14-36"), on_progress)
    if len(numbers) == 1:
        draft.warnings.append(
            f"No other station confirms channel {numbers[0]}. If it sends with an offset, the error is "
            "about 35 ppm out. Try a better antenna, or --carrier."
        )
    reference = f"the ATSC pilots of channels {', '.join(map(str, numbers))}"
    draft.update(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _noise_and_spurs(
    draft: ProfileDraft,
    radio: Radio,
    frequencies_hz: Sequence[float],
    sample_rate_hz: float | None,
    on_progress: Progress,
) -> None:
    """Nothing is stored until the sweep has shown that the input really is terminated."""
    if isinstance(radio, SimRadio):
        radio.air.terminate(radio.name)
    # Spurs are sought wherever the noise floor will be applied.
    low_hz, high_hz = (
        frequencies_hz[0] * (1 - ROW_FREQUENCY_TOLERANCE),
        frequencies_hz[-1] * (1 + ROW_FREQUENCY_TOLERANCE),
    )
    radio.tune(frequencies_hz[0], sample_rate_hz)
    found = find_spurs(radio, low_hz, high_hz, lambda share: on_progress(0.8 * share))
    swept_hz = [low_hz, high_hz, *(spur.frequency_hz for spur in found)]
    kept = [spur for spur in draft.profile.spurs if not min(swept_hz) <= spur.frequency_hz <= max(swept_hz)]
    draft.update(spurs=tuple(sorted([*kept, *found])))
    draft.measure_rows(
        "noise_dbfs_per_hz",
        frequencies_hz,
        lambda frequency_hz: measure_noise_row(radio, frequency_hz, date.today()),
        lambda share: on_progress(0.8 + 0.2 * share),
    )


_PART: Part = "output_dbm_at_full_scale"


def calibrate_transmitter(
    source: str | None = None,
    *,
    receiver: str | None = None,
    loss_db: float | None = None,
    max_power_dbm: float = TransmitterCalibrationConfig.max_power_dbm,
    declared_dbm: float | None = None,
    gain_db: float | None = None,
    frequencies_hz: Sequence[float] = TransmitterCalibrationConfig.frequencies_hz,
    allow_transmit: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> ProfileResult:
    """Store a transmitter's output power. With nothing to measure or declare, return what is stored.

    Either a calibrated `receiver` measures it through `loss_db`, at rising gains until the output reaches
    `max_power_dbm`, or the operator declares that a full-scale tone gives `declared_dbm` at `gain_db`.
    """
    config = TransmitterCalibrationConfig(
        frequencies_hz, loss_db, receiver, max_power_dbm, declared_dbm, gain_db
    )
    frequencies_hz = config.frequencies_hz
    check_two_radios(source, receiver)
    with RadioSet() as radios:
        radio = radios.open(source, allow_transmit=allow_transmit)
        limits = radio.transmitter
        if receiver is not None or declared_dbm is not None:
            check_frequencies(radio.info, limits, frequencies_hz)
        with ProfileDraft(radio) as draft:
            if declared_dbm is not None and gain_db is not None:
                draft.add_rows(_PART, _declared_rows(radio, frequencies_hz, gain_db, declared_dbm))
            elif receiver is not None:
                path_loss_db, listener = config.checked_loss_db(), radios.open(receiver)
                check_frequencies(listener.info, listener.receiver, frequencies_hz)
                draft.measure_rows(
                    _PART,
                    frequencies_hz,
                    lambda hz: measure_output_row(
                        radio, listener, hz, path_loss_db, max_power_dbm, date.today()
                    ),
                    on_progress or (lambda _: None),
                )
        return draft.result()


def _declared_rows(
    radio: Radio, frequencies_hz: Sequence[float], gain_db: float, power_dbm: float
) -> list[ProfileRow]:
    step_db = radio.transmitter.nearest_gain_db(gain_db) or 0.0
    if abs(step_db - gain_db) > 0.05:
        raise InputError(
            f"{radio.info.source} has no gain step of {gain_db:g} dB", f"The nearest is {step_db:g}."
        )
    return [
        ProfileRow(
            frequency_hz=frequency_hz,
            sample_rate_hz=radio.transmitter.default_sample_rate_hz,
            measured=date.today(),
            gains_db=(step_db,),
            levels_db=(power_dbm,),
            declared=True,
        )
        for frequency_hz in frequencies_hz
    ]
