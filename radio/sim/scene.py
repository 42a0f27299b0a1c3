"""The schema of a scene file, and the random numbers that follow from its seed.

docs/simulator.md describes the keys.
"""

from collections import Counter
from hashlib import blake2b
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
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
"""The limit for each kind of emitter. Each one keeps up to a few megabytes of its signal in memory."""
MAX_ENTRIES = 10_000
"""The limit for each kind of radio, and for walls and cables."""
_BUILT_IN = BuiltInFiles("scenes", Path(__file__).with_name("scenes"))

_Name = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^#]+$")]
_Level = Annotated[float, Field(ge=-200, le=120)]
_Loss = Annotated[float, Field(ge=0, le=300)]
_Megahertz = Annotated[float, Field(gt=0, le=1e5)]
_Seconds = Annotated[float, Field(ge=-1e7, le=1e7)]


class Propagation(Document):
    """The true propagation parameters, which calibration tries to measure. The defaults are free space."""

    distance_exponent: float = Field(2.0, ge=0, le=10)
    frequency_exponent: float = Field(2.0, ge=0, le=10)
    extra_loss_db: float = Field(0.0, ge=-50, le=300)
    """Added to the free-space loss at 1 m and 600 MHz, the reference point of both exponents."""
    floor_height_m: float = Field(3.0, ge=0.01)
    floor_loss_db: _Loss = 0.0
    shadowing_db: _Loss = 0.0
    shadowing_distance_m: float = Field(10.0, ge=0.01)
    band_shadowing_db: _Loss = 0.0
    """Shadowing that also changes with frequency, over some tens of megahertz."""
    delay_spread_ns: float = Field(0.0, ge=0, le=20_000)
    """The mean delay of the echoes. Zero switches multipath off."""
    rician_k_db: float = Field(6.0, ge=-60, le=60)
    """The Rician K factor: the power of the direct path over that of the echoes."""


class Wall(Document):
    """A straight wall through all floors, which adds `loss_db` to each path that crosses it."""

    start_m: tuple[Metres, Metres]
    end_m: tuple[Metres, Metres]
    loss_db: _Loss = 6.0


class Cable(Document):
    """Two radios joined through an attenuator. They hear, and are heard, only through their cables."""

    between: tuple[_Name, _Name]
    loss_db: _Loss


class Emitter(Document):
    """A source of a signal. A near one has a position and a power, and a far one a mean received level."""

    name: _Name = "emitter"
    frequency_mhz: _Megahertz
    level_dbm: _Level | None = None
    power_dbm: _Level | None = None
    position_m: Position | None = None
    on_s: _Seconds | None = None
    off_s: _Seconds | None = None

    @model_validator(mode="after")
    def _check_strength(self) -> Self:
        far, placed = self.level_dbm is not None, self.position_m is not None
        if far == placed or placed != (self.power_dbm is not None):
            fix = "Give level_dbm alone, or power_dbm with position_m."
            raise InputError("its strength is missing or given twice", fix)
        if self.on_s is not None and self.off_s is not None and self.off_s <= self.on_s:
            raise InputError("off_s is not after on_s", "Correct one of them.")
        return self

    def _refuse_changed(self, kind: str, *keys: str) -> None:
        """Refuse keys that are set but do not apply to this kind of signal."""
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"{key} does not apply to the kind '{kind}'", "Leave it out, or set kind.")


class Station(Emitter):
    """A TV station."""

    kind: Literal["atsc", "ofdm", "analog-tv"] = "atsc"
    width_mhz: Literal[6, 7, 8] = 6
    fft_size: Literal[1024, 2048, 4096, 8192, 16384, 32768] = 8192
    guard_fraction: float = Field(0.125, ge=1 / 256, le=0.5)

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        if self.kind != "ofdm":
            self._refuse_changed(self.kind, "fft_size", "guard_fraction")
        if self.kind == "atsc":
            self._refuse_changed(self.kind, "width_mhz")
        return self


class Microphone(Emitter):
    """A wireless microphone: FM by one tone, or QPSK."""

    kind: Literal["fm", "digital"] = "fm"
    tone_khz: float = Field(3.9, ge=0.1, le=40)
    deviation_khz: float = Field(15.0, ge=0, le=100)

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        if self.kind != "fm":
            self._refuse_changed(self.kind, "tone_khz", "deviation_khz")
        return self


class Interferer(Emitter):
    """An unmodulated carrier, or band-limited noise."""

    kind: Literal["tone", "noise"] = "tone"
    width_mhz: float = Field(1.0, ge=0.01, le=100)

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        if self.kind != "noise":
            self._refuse_changed(self.kind, "width_mhz")
        return self


class SceneTransmitter(Emitter):
    """A white-space device that sends the OFDM test waveform."""

    width_mhz: float = Field(6.0, ge=1, le=40)
    backoff_db: float = Field(20.0, ge=-10, le=100)
    """The back-off of its mean power from its amplifier's saturation."""


class SceneBeacon(Emitter):
    """A control-channel beacon. Its frames give its `name`, and `power_dbm` or, if it is far, 10 dBm."""

    frequency_mhz: _Megahertz = CONTROL_FREQUENCY_HZ / 1e6
    interval_s: float = Field(0.25, ge=0.05, le=10)

    def frame(self) -> BeaconFrame:
        """Return the frame that it repeats."""
        return BeaconFrame(self.name, BEACON_POWER_DBM if self.power_dbm is None else self.power_dbm)

    @model_validator(mode="after")
    def _check_frame(self) -> Self:
        self.frame()
        return self


AnyEmitter: TypeAlias = Station | Microphone | Interferer | SceneTransmitter | SceneBeacon


class Impairments(Document):
    """A radio's `flaws`. None, or `false` in a file, switches one off."""

    noise_figure_db: float | None = Field(None, ge=0, le=100)
    bits: int | None = Field(None, ge=2, le=24)
    dc_dbfs: _Level | None = None
    image_rejection_db: _Loss | None = None
    roll_off: bool | None = None
    ripple_db: float | None = Field(None, ge=0, le=20)
    """The peak-to-peak ripple of the passband, which has about three periods."""
    droop_db: float | None = Field(None, ge=0, le=40)
    """A parabolic fall from the centre of the passband to its edges."""
    clock_error_ppm: float | None = Field(None, ge=-1000, le=1000)
    gain_error_db: float | None = Field(None, ge=0, le=20)
    intercept_dbfs: float | None = Field(None, ge=-60, le=120)
    """The third-order intercept point (IP3)."""
    spur_dbm: _Level | None = None
    """The level of the crystal's harmonics, referred to the input."""
    spur_spread_db: float | None = Field(None, ge=0, le=40)
    """Each harmonic lies up to this far over or under `spur_dbm`."""
    usb_spur_dbm: _Level | None = None
    stray_spurs_per_mhz: float | None = Field(None, ge=0, le=50)
    """The mean number of faint carriers that lie on no clock harmonic."""
    tuning_spur_dbfs: _Level | None = None
    stale_ms: float | None = Field(None, ge=0, le=60_000)
    """How long after a retune the samples still have the old tuning."""
    dropouts_per_s: float | None = Field(None, ge=0, le=1e4)
    unplug_s: float | None = None
    saturation_dbm: _Level | None = None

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
    """A radio in a scene."""

    name: _Name
    model: Literal["dongle", "wideband"] = "dongle"
    position_m: Position = (0.0, 0.0, 0.0)
    calibrated: bool = False
    """Whether it has an exact profile without being calibrated."""
    terminated: bool = False
    ideal: bool = False
    """Whether it has only the impairments in `flaws`, and none of its model's."""
    flaws: Impairments = Impairments()
    settle_ms: float | None = Field(None, ge=0, le=60_000)
    """How long its driver waits after a retune. The default is 1.25 times `flaws.stale_ms`."""


class SceneAccessPoint(RadioSpec):
    """A radio `NAME` for sensing and the control channel, and data radios `NAME.1`, `NAME.2` and so on."""

    model: Literal["dongle", "wideband"] = "wideband"
    calibrated: bool = True
    radios: int = Field(2, ge=1, le=8)


class SceneClient(RadioSpec):
    """A client's radio, and the data rate that the client asks for."""

    model: Literal["dongle", "wideband"] = "wideband"
    calibrated: bool = True
    demand_mbps: float = Field(3.0, ge=0, le=1e5)


class Scene(Document):
    """A scene: emitters, radios, walls, cables and propagation."""

    version: Literal[1] = 1
    seed: int = Field(0, ge=0)
    propagation: Propagation = Propagation()
    walls: tuple[Wall, ...] = Field((), max_length=MAX_ENTRIES)
    cables: tuple[Cable, ...] = Field((), max_length=MAX_ENTRIES)
    stations: tuple[Station, ...] = Field((), max_length=MAX_EMITTERS)
    microphones: tuple[Microphone, ...] = Field((), max_length=MAX_EMITTERS)
    interferers: tuple[Interferer, ...] = Field((), max_length=MAX_EMITTERS)
    transmitters: tuple[SceneTransmitter, ...] = Field((), max_length=MAX_EMITTERS)
    beacons: tuple[SceneBeacon, ...] = Field((), max_length=MAX_EMITTERS)
    radios: tuple[RadioSpec, ...] = Field((), max_length=MAX_ENTRIES)
    access_points: tuple[SceneAccessPoint, ...] = Field((), max_length=MAX_ENTRIES)
    clients: tuple[SceneClient, ...] = Field((), max_length=MAX_ENTRIES)

    def every_emitter(self) -> list[AnyEmitter]:
        """Return the emitters of all kinds."""
        return [*self.stations, *self.microphones, *self.interferers, *self.transmitters, *self.beacons]

    def every_radio(self) -> list[RadioSpec]:
        """Return all radios, including the access points' data radios. With none listed, one dongle."""
        data_radios = [
            ap.model_copy(update={"name": f"{ap.name}.{number}"})
            for ap in self.access_points
            for number in range(1, ap.radios + 1)
        ]
        listed = [*self.radios, *self.access_points, *data_radios, *self.clients]
        return listed or [RadioSpec(name="dongle")]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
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
    """Return the path of the built-in scene `name`, or else `name` relative to the folder `beside`."""
    return _BUILT_IN.locate(name, beside)


def read_scene(name: FilePath) -> Scene:
    """Read a built-in scene by name, or a scene file."""
    return read_document(scene_path(name), Scene, version=SCENE_VERSION)


def seed_for(*purpose: object) -> int:
    """Return a 64-bit hash of the `repr` of `purpose`, such as a scene's seed, a radio's name and a word."""
    return int.from_bytes(blake2b(repr(purpose).encode(), digest_size=8).digest())


def rng_for(*purpose: object) -> np.random.Generator:
    """Return a generator seeded by `purpose`, so that its numbers do not depend on the order of use."""
    return np.random.default_rng(seed_for(*purpose))
