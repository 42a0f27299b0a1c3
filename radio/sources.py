"""From what a user types as SOURCE to an open radio."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from radio.interface import Radio
from radio.profiles import attach_profile
from radio.recordings.opening import open_recording
from wscore.clock import Clock, VirtualClock
from wscore.errors import FileError, suggest
from wscore.files.text import FilePath

if TYPE_CHECKING:
    from radio.sim.air import Air

_DRIVERS = ["sim", "rtlsdr", "rtltcp", "soapy"]
_SOAPY_DRIVERS = {
    "airspy": "airspy",
    "bladerf": "bladerf",
    "hackrf": "hackrf",
    "lime": "lime",
    "limesdr": "lime",
    "pluto": "plutosdr",
    "plutosdr": "plutosdr",
    "uhd": "uhd",
    "usrp": "uhd",
}
_SIMULATED = re.compile(r"sim(?::(?P<scene>.*?))?(?:#(?P<radio>[^#/\\]*))?", re.IGNORECASE | re.DOTALL)


def names_radio(source: FilePath | None) -> bool:
    """Whether SOURCE is a live radio, real or simulated, and not a file. None is the attached radio."""
    if not isinstance(source, str):
        return source is None
    word = re.split("[:#]", source, maxsplit=1)[0]
    if word.lower() in _DRIVERS:
        return True
    if re.fullmatch(r"[\w-]{3,}", word) and not Path(source).exists():
        hint = suggest(word, _DRIVERS)
        if driver := _SOAPY_DRIVERS.get(word.lower()):
            hint = f"Did you mean 'soapy:driver={driver}'?"
        if hint.startswith("Did") and not Path(f"{source}.sigmf-meta").exists():
            raise FileError(source, "no such file or radio", hint)
    return False


class RadioSet:
    """Opens radios and closes them together.

    Simulated radios from one scene share its air, and `sim_clock`, which by default never waits.
    """

    def __init__(self, sim_clock: Clock | None = None) -> None:
        self._sim_clock = sim_clock or VirtualClock()
        self._airs: dict[Path, Air] = {}
        self._opened = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()

    def open(
        self,
        source: FilePath | None,
        *,
        frequency_hz: float | None = None,
        sample_rate_hz: float | None = None,
        allow_transmit: bool = False,
        bias_tee: bool = False,
    ) -> Radio:
        """Open any source. The frequency and rate describe a recording; a live radio is set by `tune`."""
        if source is not None and not names_radio(source):
            recording = open_recording(source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz)
            return self._opened.enter_context(recording)
        if simulated := _SIMULATED.fullmatch(str(source)):
            radio = self._opened.enter_context(self._open_simulated(simulated))
        else:
            from radio.drivers.hardware import open_hardware

            device, _, label = str(source or "").partition("#")
            radio = self._opened.enter_context(open_hardware(device or None, bias_tee=bias_tee))
            radio.transmit_allowed = allow_transmit
            if label:
                radio.info = replace(radio.info, source=str(source), label=label)
        try:
            attach_profile(radio)
        except BaseException:
            radio.close()
            raise
        return radio

    def _open_simulated(self, source: re.Match[str]) -> Radio:
        from radio.sim.air import Air
        from radio.sim.radio import SimRadio
        from radio.sim.scene import read_scene, scene_path

        path = scene_path(source["scene"] or "default")
        if path.resolve() not in self._airs:
            self._airs[path.resolve()] = Air(read_scene(path), self._sim_clock)
        return SimRadio(self._airs[path.resolve()], source["radio"] or None, source=source[0])


def open_radio(
    source: FilePath | None = None,
    *,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    allow_transmit: bool = False,
    bias_tee: bool = False,
) -> Radio:
    """Open one radio or recording. Use it in a `with` block, which stops its transmitter and closes it.

    The frequency and rate describe a recording that does not tell its own. A live radio is set by `tune`.
    """
    return RadioSet().open(
        source,
        frequency_hz=frequency_hz,
        sample_rate_hz=sample_rate_hz,
        allow_transmit=allow_transmit,
        bias_tee=bias_tee,
    )
