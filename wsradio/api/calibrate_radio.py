"""`calibrate_receiver` and `calibrate_transmitter`: measuring a radio, and storing that in its profile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self, get_args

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
from wscore.arguments import parameter
from wscore.errors import InputError, issue_warning
from wscore.results import Columns, TabularResult
from wscore.units import format_frequency

# More than a radio drifts between calibrations, and less than any attenuator that could be forgotten.
_MAX_DRIFT_DB = 2.0
# Far over the noise, and under clipping at a default gain.
_CARRIER_DBM = -75.0

Progress = Callable[[float], None]
ProfileTable = Literal["input_dbm_at_full_scale", "output_dbm_at_full_scale", "noise_dbfs_per_hz"]


@dataclass(frozen=True)
class ProfileResult(TabularResult):
    """A radio's whole profile after a calibration, and the file that holds it.

    `to_dataframe()` has a row for each stored level, at one frequency and gain.
    """

    source: str
    simulated: bool
    profile: DeviceProfile
    path: Path
    warnings: tuple[str, ...] = ()
    scene_calibrated: bool = False
    """Whether a scene declares this simulated radio calibrated. True values then fill gaps in `profile`."""

    _SUMMARY = ("source", "path")

    def _columns(self) -> Columns:
        rows = [
            (table, row.frequency_hz, row.sample_rate_hz, gain_db, level_db)
            for table in get_args(ProfileTable)
            for row in getattr(self.profile, table)
            for gain_db, level_db in zip(row.gains_db, row.levels_db, strict=True)
        ]
        names = "quantity", "frequency_hz", "sample_rate_hz", "gain_db", "value"
        return {name: [row[at] for row in rows] for at, name in enumerate(names)}

    def _document(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "simulated": self.simulated,
            "scene_calibrated": self.scene_calibrated,
            "path": self.path,
            "warnings": self.warnings,
            **self.profile.model_dump(mode="json", exclude={"version"}),
        }


class ProfileUpdate:
    """Changes to a radio's profile. Each is saved at once, so a later failure loses nothing.

    If its `with` block ends early, a warning says whether the profile changed.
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
            issue_warning(" ".join([kept, *self._change_warnings()]))
        elif isinstance(error, KeyboardInterrupt | SystemExit):
            issue_warning(f"{stopped} is unchanged.")

    def set(self, **changes: object) -> None:
        """Replace fields of the profile, and save it."""
        self.profile = self.profile.model_copy(update=changes)
        save_profile(self.profile)

    def add_rows(self, table: ProfileTable, rows: Sequence[ProfileRow]) -> None:
        """Merge rows into one of the profile's tables, and save it."""
        by_rate = table == "noise_dbfs_per_hz"
        self.set(**{table: merge_rows(getattr(self.profile, table), rows, by_rate=by_rate)})

    def measure_rows(
        self,
        table: ProfileTable,
        frequencies_hz: Sequence[float],
        measure: Callable[[float], ProfileRow],
        on_progress: Progress,
    ) -> list[ProfileRow]:
        """Measure and save a row at each frequency, and return the new rows."""
        rows = []
        for frequency_hz in frequencies_hz:
            rows.append(measure(frequency_hz))
            self.add_rows(table, rows[-1:])
            on_progress(len(rows) / len(frequencies_hz))
        return rows

    def result(self) -> ProfileResult:
        """Return the profile as it now is, with the warnings."""
        path = profile_path(self.profile.device)
        info, warnings = self._info, (*self._change_warnings(), *self.warnings)
        return ProfileResult(
            info.source, info.simulated, self.profile, path, warnings, self._scene_calibrated
        )

    def _change_warnings(self) -> Iterator[str]:
        """Warn if a level differs much from the old profile's: the only sign of a wrong cable loss."""
        for what, table in (("level", "input_dbm_at_full_scale"), ("output", "output_dbm_at_full_scale")):
            old = merge_rows((), getattr(self._before, table))
            changes = [
                (level_db - old_db, row)
                for row in getattr(self.profile, table)
                if row not in old
                for gain_db, level_db in zip(row.gains_db, row.levels_db, strict=True)
                if (old_db := interpolate_rows(old, row.frequency_hz, gain_db)) is not None
            ]
            if not changes:
                continue
            change_db, row = max(changes, key=lambda change: abs(change[0]))
            if abs(change_db) > _MAX_DRIFT_DB:
                yield (
                    f"The {what} at {format_frequency(row.frequency_hz)} is now {abs(change_db):.1f} dB "
                    f"{'higher' if change_db > 0 else 'lower'} than the profile had it. Check "
                    f"{parameter('declared_dbm' if row.declared else 'loss_db')}, "
                    "and if it was wrong, calibrate again."
                )


def _check_frequencies(info: RadioInfo, limits: Capabilities, frequencies_hz: Sequence[float]) -> None:
    for frequency_hz in frequencies_hz:
        if not limits.reaches(frequency_hz):
            cause = f"{info.source} cannot tune to {format_frequency(frequency_hz)}"
            raise InputError(
                cause,
                f"Choose {parameter('frequencies_hz')} within {describe_ranges(limits.frequency_ranges_hz)}.",
            )


def _check_two_radios(source: str | None, other: str | None) -> None:
    """Refuse one name for both radios. Opening it twice would fail as if another program held it."""
    if other is not None and other == source:
        raise InputError(
            f"{other} is named twice, and cannot calibrate itself", "Cable it to a second radio."
        )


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
    """Measure a receiver's level in dBm, its clock error or its noise, and add that to its stored profile.

    With nothing to measure, it returns the stored profile.

    Args:
        source: The receiver's name. None is the attached radio.
        generator: Measures the level, from this calibrated transmitter on a cable.
        level_dbm: Measures the level, from a signal generator that is set to this power in dBm.
        loss_db: The loss of the cable and attenuators from either source, in dB.
        carrier_hz: Measures the clock error, from a carrier that is known to be at this frequency in Hz.
        pilots: Whether to measure the clock error from the pilots of ATSC stations.
        terminated: Whether to measure the noise floor and spurs. Fit a 50 Ω load, unless it is simulated.
        frequencies_hz: The frequencies to calibrate at, in Hz.
        sample_rate_hz: The sample rate to measure the noise floor at, in Hz.
        allow_transmit: Whether real hardware may transmit.
        prompt: Called with an instruction whenever the signal generator must be set. It should wait for that.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> print(wsradio.calibrate_receiver("sim", pilots=True).profile.clock_error.ppm)
    """
    config = ReceiverCalibrationConfig(
        frequencies_hz, loss_db, generator, level_dbm, carrier_hz, pilots, terminated, sample_rate_hz
    )
    _check_two_radios(source, generator)
    frequencies_hz, on_progress = config.frequencies_hz, on_progress or (lambda _: None)
    with RadioSet() as radios, ProfileUpdate(radio := radios.open(source)) as update:
        # The old profile must not affect the new measurement, or cause warnings.
        radio.profile = None
        if config.has_source or terminated:
            _check_frequencies(radio.info, radio.receiver, frequencies_hz)
        carrier_source: ReferenceSource | None = None
        if generator is not None:
            carrier_source = TransmitterSource(
                radios.open(generator, allow_transmit=allow_transmit), config.checked_loss_db()
            )
        elif level_dbm is not None:
            carrier_source = ManualSource(level_dbm - config.checked_loss_db(0.0), prompt or (lambda _: None))
        if carrier_source:
            _measure_level(update, radio, carrier_source, frequencies_hz, on_progress)
        if carrier_hz is not None:
            _clock_from_carrier(update, radio, carrier_source, carrier_hz)
        if pilots:
            _clock_from_pilots(update, radio, on_progress)
        if terminated:
            _measure_noise_and_spurs(update, radio, frequencies_hz, sample_rate_hz, on_progress)
        return update.result()


def _measure_level(
    update: ProfileUpdate,
    radio: Radio,
    carrier_source: ReferenceSource,
    frequencies_hz: Sequence[float],
    on_progress: Progress,
) -> None:
    """Measure dBm at full scale at each frequency and gain, and warn of gains that were left out."""
    rows = update.measure_rows(
        "input_dbm_at_full_scale",
        frequencies_hz,
        lambda frequency_hz: measure_gain_row(radio, carrier_source, frequency_hz, date.today()),
        on_progress,
    )
    steps_db = gain_steps(radio.receiver.gains_db)
    if (top_db := min(row.gains_db[-1] for row in rows)) < steps_db[-1]:
        update.warnings.append(
            f"Gains over {top_db:g} dB clipped, and are not calibrated. Use a weaker source."
        )
    if (bottom_db := max(row.gains_db[0] for row in rows)) > steps_db[0]:
        update.warnings.append(f"Under {bottom_db:g} dB of gain the source was too weak. Use a stronger one.")


def _clock_from_carrier(
    update: ProfileUpdate, radio: Radio, carrier_source: ReferenceSource | None, carrier_hz: float
) -> None:
    """Measure the clock error from a carrier of known frequency."""
    if carrier_source:
        carrier_source.send(carrier_hz, _CARRIER_DBM)
    ppm = clock_error_from_carrier_ppm(radio, carrier_hz)
    reference = f"a carrier at {format_frequency(carrier_hz)}"
    if isinstance(carrier_source, TransmitterSource):
        update.warnings.append("The clock error is relative to the generator's own crystal.")
    update.set(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _clock_from_pilots(update: ProfileUpdate, radio: Radio, on_progress: Progress) -> None:
    """Measure the clock error from the pilots of ATSC stations."""
    ppm, numbers = clock_error_from_pilots_ppm(radio, load_plan("us").select("14-36"), on_progress)
    if len(numbers) == 1:
        update.warnings.append(
            f"No other station confirms channel {numbers[0]}. If it sends with an offset, the error is "
            f"about 35 ppm out. Try a better antenna, or {parameter('carrier_hz')}."
        )
    reference = f"the ATSC pilots of channels {', '.join(map(str, numbers))}"
    update.set(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _measure_noise_and_spurs(
    update: ProfileUpdate,
    radio: Radio,
    frequencies_hz: Sequence[float],
    sample_rate_hz: float | None,
    on_progress: Progress,
) -> None:
    """Find the spurs, then the noise floor. Nothing is saved until the sweep shows a terminated input."""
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
    kept = [spur for spur in update.profile.spurs if not min(swept_hz) <= spur.frequency_hz <= max(swept_hz)]
    update.set(spurs=tuple(sorted([*kept, *found])))
    update.measure_rows(
        "noise_dbfs_per_hz",
        frequencies_hz,
        lambda frequency_hz: measure_noise_row(radio, frequency_hz, date.today()),
        lambda share: on_progress(0.8 + 0.2 * share),
    )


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
    on_progress: Progress | None = None,
) -> ProfileResult:
    """Measure or declare a transmitter's output power, and add that to its stored profile.

    With nothing to measure or declare, it returns the stored profile.

    Args:
        source: The transmitter's name. None is the attached radio.
        receiver: The name of the calibrated receiver that measures it, on a cable.
        loss_db: The loss of the cable and attenuators, in dB.
        max_power_dbm: The gain is raised until the output reaches this, in dBm.
        declared_dbm: In place of a measurement, the output in dBm of a full-scale tone at `gain_db`.
        gain_db: The gain at which the declared power holds, in dB.
        frequencies_hz: The frequencies to calibrate at, in Hz.
        allow_transmit: Whether real hardware may transmit.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> wsradio.calibrate_transmitter(
        ...     "sim:bench#transmitter", receiver="sim:bench#analyser", loss_db=40, frequencies_hz=[600e6]
        ... )
    """
    config = TransmitterCalibrationConfig(
        frequencies_hz, loss_db, receiver, max_power_dbm, declared_dbm, gain_db
    )
    frequencies_hz = config.frequencies_hz
    _check_two_radios(source, receiver)
    with RadioSet() as radios:
        radio = radios.open(source, allow_transmit=allow_transmit)
        limits = radio.transmitter
        if receiver is not None or declared_dbm is not None:
            _check_frequencies(radio.info, limits, frequencies_hz)
        with ProfileUpdate(radio) as update:
            if declared_dbm is not None and gain_db is not None:
                update.add_rows(
                    "output_dbm_at_full_scale", _declared_rows(radio, frequencies_hz, gain_db, declared_dbm)
                )
            elif receiver is not None:
                cable_loss_db, meter = config.checked_loss_db(), radios.open(receiver)
                _check_frequencies(meter.info, meter.receiver, frequencies_hz)
                update.measure_rows(
                    "output_dbm_at_full_scale",
                    frequencies_hz,
                    lambda hz: measure_output_row(
                        radio, meter, hz, cable_loss_db, max_power_dbm, date.today()
                    ),
                    on_progress or (lambda _: None),
                )
        return update.result()


def _declared_rows(
    radio: Radio, frequencies_hz: Sequence[float], gain_db: float, power_dbm: float
) -> list[ProfileRow]:
    """Return a row at each frequency for an output power that the operator declares."""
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
