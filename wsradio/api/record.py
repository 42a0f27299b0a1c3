"""`record`: saving I/Q samples as SigMF."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from radio.capture import OVERLOAD_FRACTION, Capture
from radio.interface import MAX_DURATION_S, Radio
from radio.recordings.sigmf import SigmfWriter, pair_paths
from radio.sources import names_radio
from wscore.arguments import check_range, parameter
from wscore.errors import FileError, InputError, RadioError
from wscore.files.output import check_writable
from wscore.files.text import FilePath
from wscore.results import Result
from wsradio.api.checks import check_tuning
from wsradio.api.sources import open_source

_GAIN_PROBE_S = 0.05


@dataclass(frozen=True)
class RecordResult(Result):
    """What was recorded. If a converted recording has several tunings, these are the first settings."""

    source: str
    path: Path
    frequency_hz: float
    sample_rate_hz: float
    gain_db: float | None
    duration_s: float
    gap_count: int
    """The number of times that samples were lost."""
    clipped_fraction: float
    simulated: bool
    interrupted: bool
    """Ctrl-C ended it. What was recorded until then is kept."""

    @property
    def overload(self) -> bool:
        """Whether so many samples clip that their levels cannot be trusted."""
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
    """Record a radio's I/Q samples as SigMF, or convert another recording to SigMF.

    Args:
        source: A radio's name, or a recording. None is the attached radio.
        output: The name to save under. The files are NAME.sigmf-meta and NAME.sigmf-data.
        frequency_hz: The frequency to tune a radio to, or the centre of a raw recording, in Hz.
        duration_s: The time to record, in seconds. By default, until Ctrl-C or the end of the file.
        sample_rate_hz: The sample rate to set a radio to, or of a raw recording, in Hz.
        gain_db: A radio's gain, in dB. By default it is lowered from the radio's own until no sample clips.
        bias_tee: Whether to put DC power on the antenna connector.
        overwrite: Whether to replace an existing recording.
        on_progress: Called with the fraction done, from 0 to 1.

    Example:
        >>> print(wsradio.record("sim", output="channel30", frequency_hz=566.8e6, duration_s=0.1).path)
    """
    check_tuning(frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, gain_db=gain_db)
    if not names_radio(source) and (gain_db is not None or bias_tee):
        cause = f"{parameter('gain_db')} and {parameter('bias_tee')} are for a live radio, and this is a file"
        raise InputError(cause, "Leave them out.")
    _check_arguments(source, output, frequency_hz, duration_s, overwrite)
    with open_source(
        source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
    ) as radio:
        if radio.info.live and frequency_hz is not None:
            if radio.info.simulated and duration_s is None:
                raise InputError(
                    "a simulated radio runs faster than real time", f"Add {parameter('duration_s')}."
                )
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


def _check_arguments(
    source: FilePath | None,
    output: FilePath,
    frequency_hz: float | None,
    duration_s: float | None,
    overwrite: bool,
) -> None:
    if names_radio(source) and frequency_hz is None:
        example = parameter("frequency_hz", 566.8e6)
        fix = f"Add one, as in {example}, which includes the ATSC pilot of US channel 30."
        raise InputError("there is no frequency to record", fix)
    check_range(parameter("duration_s"), duration_s, 1e-6, MAX_DURATION_S, "s")
    inputs = () if source is None or names_radio(source) else (source, *pair_paths(source))
    if Path(output).is_dir():
        raise FileError(output, "this is a folder", "Name a recording inside it.")
    for path in pair_paths(output):
        check_writable(path, *inputs)
        if path.exists() and not overwrite:
            raise FileError(
                path, "it already exists", f"Choose another name, or add {parameter('overwrite', True)}."
            )


def _blocks(radio: Radio, duration_s: float | None) -> Iterator[Capture]:
    """Yield the samples of a live radio, or those of each tuning of a recording in turn."""
    for tuning in radio.info.recorded_tunings or (radio.tuning,):
        if not radio.info.live:
            radio.tune(tuning.frequency_hz, gain_db=tuning.gain_db)
        yield from radio.stream(duration_s)
