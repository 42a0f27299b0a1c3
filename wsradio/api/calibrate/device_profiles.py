"""What calibrating a receiver and a transmitter have in common."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from radio.info import Capabilities, RadioInfo, describe_ranges
from radio.interface import Radio
from radio.profiles import (
    DeviceProfile,
    ProfileRow,
    interpolate_rows,
    merge_rows,
    profile_path,
    profile_to_update,
    save_profile,
)
from radio.sim.radio import SimRadio
from wscore.errors import InputError, issue_warning
from wscore.results import Result
from wscore.units import format_frequency
from wsradio.api.tuning import check_frequency

# The control channel and every plan's UHF band.
DEFAULT_FREQUENCIES_HZ = tuple(float(mhz) * 1e6 for mhz in range(430, 791, 20))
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


def rising_frequencies_hz(given_hz: float | Iterable[float]) -> list[float]:
    frequencies_hz = list(given_hz) if isinstance(given_hz, Iterable) else [given_hz]
    if not frequencies_hz:
        raise InputError("no frequency was given", "Give one or more.")
    for frequency_hz in frequencies_hz:
        check_frequency("--frequencies", frequency_hz)
    return sorted(set(map(float, frequencies_hz)))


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


def checked_loss_db(loss_db: float | None) -> float:
    if loss_db is None or not 0 <= loss_db <= 200:
        cause = "the loss between the two radios is " + (
            "not given" if loss_db is None else f"{loss_db:g} dB"
        )
        raise InputError(
            cause, "Give the loss of the cable and attenuators as a positive figure: --loss 40dB."
        )
    return loss_db
