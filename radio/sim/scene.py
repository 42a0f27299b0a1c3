"""The scene file: who transmits, who listens, and what stands between them."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from radio.waveforms.beacon import BeaconFrame
from radio.waveforms.control_channel import BEACON_POWER_DBM, CONTROL_FREQUENCY_HZ
from wscore.errors import InputError, suggest
from wscore.files.built_in import BuiltInFiles
from wscore.files.documents import Document, key_name, read_document
from wscore.files.text import FilePath
from wscore.sites import Metres, Position

SCENE_VERSION = 1
MAX_EMITTERS = 1_000
"""Of each kind. Each holds up to a few megabytes of its signal."""
MAX_ENTRIES = 10_000
"""Of each kind of radio, and of walls and cables."""
_BUILT_IN = BuiltInFiles("scenes", Path(__file__).with_name("scenes"))

Name = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^#]+$")]
Level = Annotated[float, Field(ge=-200, le=120)]
Loss = Annotated[float, Field(ge=0, le=300)]
Megahertz = Annotated[float, Field(gt=0, le=1e5)]
Seconds = Annotated[float, Field(ge=-1e7, le=1e7)]


class Propagation(Document):
    """The truth that calibration tries to recover. The defaults are free space."""

    distance_exponent: float = Field(2.0, ge=0, le=10)
    frequency_exponent: float = Field(2.0, ge=0, le=10)
    extra_loss_db: float = Field(0.0, ge=-50, le=300)
    """Added to the free-space loss at 1 m and 600 MHz, the point from which both exponents run."""
    floor_height_m: float = Field(3.0, ge=0.01)
    floor_loss_db: Loss = 0.0
    shadowing_db: Loss = 0.0
    shadowing_distance_m: float = Field(10.0, ge=0.01)
    band_shadowing_db: Loss = 0.0
    """Shadowing that also changes with frequency, over some tens of megahertz."""
    delay_spread_ns: float = Field(0.0, ge=0, le=20_000)
    """The mean delay of the echoes. Zero switches multipath off."""
    rician_k_db: float = Field(6.0, ge=-60, le=60)


class Wall(Document):
    start_m: tuple[Metres, Metres]
    end_m: tuple[Metres, Metres]
    loss_db: Loss = 6.0


class Cable(Document):
    """Two radios joined through an attenuator. They hear, and are heard, only through their cables."""

    between: tuple[Name, Name]
    loss_db: Loss


class Emitter(Document):
    """Either placed, with a power, or far away, with the mean level at which every radio hears it."""

    name: Name = "emitter"
    frequency_mhz: Megahertz
    level_dbm: Level | None = None
    power_dbm: Level | None = None
    position_m: Position | None = None
    on_s: Seconds | None = None
    off_s: Seconds | None = None

    @model_validator(mode="after")
    def _placed_or_far(self) -> Self:
        far, placed = self.level_dbm is not None, self.position_m is not None
        if far == placed or placed != (self.power_dbm is not None):
            fix = "Give level_dbm alone, or power_dbm with position_m."
            raise InputError("its strength is missing or given twice", fix)
        if self.on_s is not None and self.off_s is not None and self.off_s <= self.on_s:
            raise InputError("off_s is not after on_s", "Correct one of them.")
        return self

    def _refuse_changed(self, kind: str, *keys: str) -> None:
        """Keys that this kind of signal does not have would otherwise be ignored without a word."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"{key} does not apply to the kind '{kind}'", "Leave it out, or set kind.")


class Station(Emitter):
    kind: Literal["atsc", "ofdm", "analog-tv"] = "atsc"
    width_mhz: Literal[6, 7, 8] = 6
    fft_size: Literal[1024, 2048, 4096, 8192, 16384, 32768] = 8192
    guard_fraction: float = Field(0.125, ge=1 / 256, le=0.5)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind != "ofdm":
            self._refuse_changed(self.kind, "fft_size", "guard_fraction")
        if self.kind == "atsc":
            self._refuse_changed(self.kind, "width_mhz")
        return self


class Microphone(Emitter):
    kind: Literal["fm", "digital"] = "fm"
    tone_khz: float = Field(3.9, ge=0.1, le=40)
    deviation_khz: float = Field(15.0, ge=0, le=100)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind != "fm":
            self._refuse_changed(self.kind, "tone_khz", "deviation_khz")
        return self


class Interferer(Emitter):
    kind: Literal["tone", "noise"] = "tone"
    width_mhz: float = Field(1.0, ge=0.01, le=100)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind != "noise":
            self._refuse_changed(self.kind, "width_mhz")
        return self


class Transmitter(Emitter):
    """A white-space device that sends the OFDM test waveform."""

    width_mhz: float = Field(6.0, ge=1, le=40)
    backoff_db: float = Field(20.0, ge=-10, le=100)
    """How far its mean power lies under its amplifier's saturation."""


class Beacon(Emitter):
    """A control-channel beacon under its `name`. It reports `power_dbm`, or 10 dBm if it is far away."""

    frequency_mhz: Megahertz = CONTROL_FREQUENCY_HZ / 1e6
    interval_s: float = Field(0.25, ge=0.05, le=10)

    def frame(self) -> BeaconFrame:
        return BeaconFrame(self.name, BEACON_POWER_DBM if self.power_dbm is None else self.power_dbm)

    @model_validator(mode="after")
    def _fits_a_frame(self) -> Self:
        self.frame()
        return self


AnyEmitter: TypeAlias = Station | Microphone | Interferer | Transmitter | Beacon


class Flaws(Document):
    """A receiver's and a transmitter's imperfections. `false` switches one off."""

    noise_figure_db: float | None = Field(None, ge=0, le=100)
    bits: int | None = Field(None, ge=2, le=24)
    dc_dbfs: Level | None = None
    image_rejection_db: Loss | None = None
    roll_off: bool | None = None
    ripple_db: float | None = Field(None, ge=0, le=20)
    """Three humps across the passband, from trough to peak."""
    droop_db: float | None = Field(None, ge=0, le=40)
    """A parabolic fall from the centre of the passband to its edges."""
    clock_error_ppm: float | None = Field(None, ge=-1000, le=1000)
    gain_error_db: float | None = Field(None, ge=0, le=20)
    intercept_dbfs: float | None = Field(None, ge=-60, le=120)
    spur_dbm: Level | None = None
    spur_spread_db: float | None = Field(None, ge=0, le=40)
    """Each harmonic lies up to this far over or under `spur_dbm`."""
    usb_spur_dbm: Level | None = None
    stray_spurs_per_mhz: float | None = Field(None, ge=0, le=50)
    """The mean number of faint carriers that lie on no clock harmonic."""
    tuning_spur_dbfs: Level | None = None
    stale_ms: float | None = Field(None, ge=0, le=60_000)
    dropouts_per_s: float | None = Field(None, ge=0, le=1e4)
    unplug_s: float | None = None
    saturation_dbm: Level | None = None

    @model_validator(mode="before")
    @classmethod
    def _false_is_off(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if value is True and key_name(key) != "roll_off":
                raise InputError(f"{key} is true", "Give it a number, or leave it out for the model's own.")
        return {key: None if value is False else value for key, value in given.items()}


class RadioSpec(Document):
    name: Name
    model: Literal["dongle", "wideband"] = "dongle"
    position_m: Position = (0.0, 0.0, 0.0)
    calibrated: bool = False
    """Whether it comes with a true profile, as if from the factory."""
    terminated: bool = False
    ideal: bool = False
    """Start from no flaws, not from the model's."""
    flaws: Flaws = Flaws()
    settle_ms: float | None = Field(None, ge=0, le=60_000)
    """How long its driver waits after a retune. By default, just longer than stale samples last."""


class AccessPoint(RadioSpec):
    """A radio `NAME` for sensing and the control channel, and data radios `NAME.1`, `NAME.2` and so on."""

    model: Literal["dongle", "wideband"] = "wideband"
    calibrated: bool = True
    radios: int = Field(2, ge=1, le=8)


class Client(RadioSpec):
    model: Literal["dongle", "wideband"] = "wideband"
    calibrated: bool = True
    demand_mbps: float = Field(3.0, ge=0, le=1e5)


class Scene(Document):
    version: Literal[1] = 1
    seed: int = Field(0, ge=0)
    propagation: Propagation = Propagation()
    walls: tuple[Wall, ...] = Field((), max_length=MAX_ENTRIES)
    cables: tuple[Cable, ...] = Field((), max_length=MAX_ENTRIES)
    stations: tuple[Station, ...] = Field((), max_length=MAX_EMITTERS)
    microphones: tuple[Microphone, ...] = Field((), max_length=MAX_EMITTERS)
    interferers: tuple[Interferer, ...] = Field((), max_length=MAX_EMITTERS)
    transmitters: tuple[Transmitter, ...] = Field((), max_length=MAX_EMITTERS)
    beacons: tuple[Beacon, ...] = Field((), max_length=MAX_EMITTERS)
    radios: tuple[RadioSpec, ...] = Field((), max_length=MAX_ENTRIES)
    access_points: tuple[AccessPoint, ...] = Field((), max_length=MAX_ENTRIES)
    clients: tuple[Client, ...] = Field((), max_length=MAX_ENTRIES)

    def every_emitter(self) -> list[AnyEmitter]:
        return [*self.stations, *self.microphones, *self.interferers, *self.transmitters, *self.beacons]

    def every_radio(self) -> list[RadioSpec]:
        data_radios = [
            ap.model_copy(update={"name": f"{ap.name}.{number}"})
            for ap in self.access_points
            for number in range(1, ap.radios + 1)
        ]
        listed = [*self.radios, *self.access_points, *data_radios, *self.clients]
        return listed or [RadioSpec(name="dongle")]

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = Counter(spec.name for spec in self.every_radio())
        for name, count in names.items():
            if count > 1:
                raise InputError(f"{count} radios are named '{name}'", "Give each its own name.")
        for name in (name for cable in self.cables for name in cable.between):
            if name not in names:
                raise InputError(f"a cable goes to '{name}', which is no radio", suggest(name, list(names)))
        for ends, count in Counter(frozenset(cable.between) for cable in self.cables).items():
            if len(ends) == 1:
                raise InputError(f"a cable joins '{min(ends)}' to itself", "Name two radios.")
            if count > 1:
                raise InputError(f"{count} cables join '{min(ends)}' and '{max(ends)}'", "Keep one.")
        return self


def scene_path(name: FilePath, beside: Path = Path()) -> Path:
    """The built-in scene of that name, or else a file, looked for from the folder `beside`."""
    return _BUILT_IN.locate(name, beside)


def read_scene(name: FilePath) -> Scene:
    return read_document(scene_path(name), Scene, version=SCENE_VERSION)
