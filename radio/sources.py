"""Opening a radio, a simulated radio or a recording by its name (SOURCE on the command line)."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from radio.interface import Radio
from radio.profiles import attach_profile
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
"""The SoapySDR driver to suggest to a user who gives a radio's make as its name."""
_SIMULATED = re.compile(r"sim(?::(?P<scene>.*?))?(?:#(?P<radio>[^#/\\]*))?", re.IGNORECASE | re.DOTALL)


def names_radio(source: FilePath | None) -> bool:
    """Return whether `source` names a live radio, real or simulated. None names the attached radio.

    A word that is no file and resembles a driver's name raises `FileError`, with the likely name.
    """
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
    """A group of radios that are closed together. Its simulated radios of one scene hear each other.

    Args:
        sim_clock: The clock of the simulated radios. The default is virtual, so they never wait.

    Example:
        with wsradio.RadioSet() as radios:
            transmitter, receiver = radios.open("sim#transmitter"), radios.open("sim#wideband")
            transmitter.transmit(wsradio.Waveform([0.5] * 1000, 1e6, 0.0), 600e6, 1.0, power_dbm=0.0)
            receiver.tune(601e6)
            capture = receiver.capture_unclipped(0.01)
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
        """Close all the radios that were opened from this set."""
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
        """Open a radio or a recording as part of this set. The arguments are those of `open_radio`."""
        if source is not None and not names_radio(source):
            from radio.recordings.opening import open_recording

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
    """Open a radio or a recording. Use it in a `with` block, which stops its transmitter and closes it.

    Args:
        source: A radio (`rtlsdr`, `rtltcp:HOST:PORT`, `soapy:driver=hackrf`), a simulated radio (`sim`,
            `sim:SCENE#NAME`), or the path of a recording. None is the attached radio.
        frequency_hz: A recording's centre frequency in Hz, in place of the file's. For a live radio, use
            `tune`.
        sample_rate_hz: A recording's sample rate in samples per second, in place of the file's.
        allow_transmit: Whether real hardware may transmit.
        bias_tee: Whether to switch on the DC supply at the antenna port.

    Example:
        >>> with wsradio.open_radio("sim") as radio:
        ...     radio.tune(566.8e6, gain_db=30)
        ...     capture = radio.capture(0.01)
    """
    return RadioSet().open(
        source,
        frequency_hz=frequency_hz,
        sample_rate_hz=sample_rate_hz,
        allow_transmit=allow_transmit,
        bias_tee=bias_tee,
    )
