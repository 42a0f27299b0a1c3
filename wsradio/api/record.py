"""Recording I/Q samples to SigMF."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radio.capture import OVERLOAD_FRACTION, Capture
from radio.interface import MAX_DURATION_S, Radio
from radio.recordings.sigmf import SigmfWriter, pair_paths
from radio.sources import RadioSet, names_radio
from wscore.arguments import check_range
from wscore.errors import FileError, InputError, RadioError
from wscore.files.output import check_writable
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.checks import check_tuning

_GAIN_PROBE_S = 0.05


@dataclass(frozen=True)
class RecordResult(Result):
    """Where a converted recording has several tunings, the settings are those of the first."""

    source: str
    path: Path
    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None
    duration_s: float
    gap_count: int
    """How often samples were lost."""
    clipped_fraction: float
    simulated: bool
    interrupted: bool
    """Ctrl-C ended it. What was recorded until then is kept."""

    @property
    def overload(self) -> bool:
        return self.clipped_fraction > OVERLOAD_FRACTION

    def _document(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "path": self.path,
            "frequency_mhz": self.frequency_hz / 1e6,
            "sample_rate_hz": self.sample_rate_hz,
            "gain_db": self.gain_db,
            "duration_s": self.duration_s,
            "gap_count": self.gap_count,
            "clipped_fraction": self.clipped_fraction,
            "overload": self.overload,
            "simulated": self.simulated,
            "interrupted": self.interrupted,
        }


def record(
    source: FilePath | None = None,
    *,
    output: FilePath,
    frequency_hz: float | None = None,
    duration_s: float | None = None,
    sample_rate_hz: float | None = None,
    gain_db: float | None = None,
    bias_tee: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> RecordResult:
    """Stream a radio to `output`.sigmf-meta and .sigmf-data, for `duration_s` or until Ctrl-C.

    With no `gain_db`, the gain starts at the radio's default and is lowered until nothing clips.
    A recording as `source` is converted to SigMF.
    """
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    if not names_radio(source) and (gain_db is not None or bias_tee):
        raise InputError("--gain and --bias-tee are for a live radio, and this is a file", "Leave them out.")
    _check_request(source, output, frequency_hz, duration_s, overwrite)
    with RadioSet() as radios:
        radio = radios.open(
            source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
        )
        if radio.info.live and frequency_hz is not None:
            if radio.info.simulated and duration_s is None:
                raise InputError("a simulated radio runs faster than real time", "Add --duration.")
            radio.tune(frequency_hz, sample_rate_hz, gain_db)
            if gain_db is None:
                radio.capture_unclipped(_GAIN_PROBE_S)
        tuning, clipped, interrupted = radio.tuning, 0.0, False
        with SigmfWriter(output, radio.info.model) as writer:
            try:
                for block in _blocks(radio, duration_s):
                    writer.write(block)
                    clipped += block.clipped_fraction * len(block.samples)
                    if on_progress and duration_s:
                        on_progress(min(writer.samples / tuning.sample_rate_hz / duration_s, 1.0))
            except KeyboardInterrupt:
                if not writer.samples:
                    raise
                interrupted = True
            except RadioError as error:
                if not writer.samples:
                    raise
                kept = f"The first {writer.samples / tuning.sample_rate_hz:.3g} s are in {writer.meta_path}."
                raise RadioError(error.cause, f"{error.fix} {kept}".strip()) from None
    return RecordResult(
        radio.info.source,
        writer.meta_path,
        tuning.frequency_hz,
        tuning.sample_rate_hz,
        tuning.gain_db,
        writer.samples / tuning.sample_rate_hz,
        writer.gaps,
        clipped / max(writer.samples, 1),
        radio.info.simulated,
        interrupted,
    )


def _check_request(
    source: FilePath | None,
    output: FilePath,
    frequency_hz: float | None,
    duration_s: float | None,
    overwrite: bool,
) -> None:
    if names_radio(source) and frequency_hz is None:
        fix = "Add one, as in --frequency 566.8M, which takes in the ATSC pilot of US channel 30."
        raise InputError("there is no frequency to record", fix)
    check_range("--duration", duration_s, 1e-6, MAX_DURATION_S, "s")
    inputs = () if source is None or names_radio(source) else (source, *pair_paths(source))
    if Path(output).is_dir():
        raise FileError(output, "this is a folder", "Name a recording inside it.")
    for path in pair_paths(output):
        check_writable(path, *inputs)
        if path.exists() and not overwrite:
            raise FileError(path, "it already exists", "Choose another name, or add --overwrite.")


def _blocks(radio: Radio, duration_s: float | None) -> Iterator[Capture]:
    for tuning in radio.info.recorded_tunings or (radio.tuning,):
        if not radio.info.live:
            radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
        yield from radio.stream(duration_s)
