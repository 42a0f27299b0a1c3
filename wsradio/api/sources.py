"""Opening what `sense`, `watch`, `mask` and `rssi` measure: a name, a file, an open radio or samples."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import PathLike, fspath
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from radio.capture import Capture, Tuning
from radio.interface import Radio
from radio.recordings.memory import SOURCE_NAME, MemoryRadio, checked_samples
from radio.sources import RadioSet, names_radio
from wscore.errors import InputError, WsradioError
from wscore.files.text import FilePath
from wsradio.api.checks import refuse_unused

SampleSource: TypeAlias = FilePath | Radio | Capture | np.ndarray | None
"""A radio's name, a file, an open radio, or I/Q samples. None is the attached radio."""
ScanArrays: TypeAlias = tuple[Any, Any]
"""Frequencies in Hz, and the level at each in decibels."""


def is_live(source: SampleSource | ScanArrays) -> bool:
    """Whether the source is a real or simulated radio, and not something that was recorded."""
    if isinstance(source, Radio):
        return source.info.live
    return isinstance(source, str | None) and names_radio(source)


def is_scan_file(source: SampleSource | ScanArrays) -> TypeGuard[FilePath]:
    """Whether the source names a file that is not a recording of I/Q samples."""
    if not isinstance(source, str | PathLike) or names_radio(source):
        return False
    # The readers of recordings are loaded only for a file, so that a radio starts sooner.
    from radio.recordings.opening import is_recording

    return not is_recording(source)


def source_name(source: SampleSource) -> str:
    """Return what messages call a source."""
    if isinstance(source, Radio):
        return source.info.source
    return SOURCE_NAME if isinstance(source, Capture | np.ndarray) else str(source)


def input_files(*sources: object) -> list[FilePath]:
    """Return the files that these sources may read, which no output may replace."""
    from radio.recordings.sigmf import pair_paths

    given = (source.info.source if isinstance(source, Radio) else source for source in sources)
    names = [fspath(name) for name in given if isinstance(name, str | PathLike)]
    # A SigMF recording is two files, and either name or their stem opens it.
    return [*names, *(path for name in names for path in pair_paths(name))]


@contextmanager
def open_source(
    source: SampleSource,
    radios: RadioSet | None = None,
    *,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
    bias_tee: bool = False,
) -> Iterator[Radio]:
    """Yield any source of samples as a radio. A radio that the caller opened stays open.

    A name is opened in `radios`, which is closed at the end. The frequency and rate describe recorded
    samples, in place of what these say themselves. A live radio is not tuned here.
    """
    with radios or RadioSet() as opened:
        if isinstance(source, Radio):
            described = (
                {} if source.info.live else {"frequency_hz": frequency_hz, "sample_rate_hz": sample_rate_hz}
            )
            fix = "For a radio that is already open, give it to open_radio()."
            refuse_unused("a radio's name or a file", fix, bias_tee=bias_tee, **described)
            with _restoring_tuning(source):
                yield source
        elif isinstance(source, Capture | np.ndarray):
            with MemoryRadio(_as_capture(source, frequency_hz, sample_rate_hz)) as radio:
                yield radio
        else:
            yield opened.open(
                source, frequency_hz=frequency_hz, sample_rate_hz=sample_rate_hz, bias_tee=bias_tee
            )


def _as_capture(
    source: Capture | np.ndarray, frequency_hz: float | None, sample_rate_hz: float | None
) -> Capture:
    if isinstance(source, Capture):
        return replace(
            source,
            frequency_hz=frequency_hz or source.frequency_hz,
            sample_rate_hz=sample_rate_hz or source.sample_rate_hz,
        )
    if frequency_hz is None or sample_rate_hz is None:
        checked_samples(source)
        fix = "Give both frequency_hz and sample_rate_hz, as in frequency_hz=569e6, sample_rate_hz=8e6."
        raise InputError("an array does not say its centre frequency or its sample rate", fix)
    return Capture(source, frequency_hz, sample_rate_hz)


@contextmanager
def _restoring_tuning(radio: Radio) -> Iterator[None]:
    """Rewind a recording first, and tune back at the end, so that no measurement affects the next."""
    limits = radio.receiver
    before: Tuning | None = None
    with suppress(InputError):
        before = radio.tuning
    if not radio.info.live:
        first = radio.info.recorded_tunings[0]
        radio.tune(first.frequency_hz, gain_db=first.gain_db)
    try:
        yield
    finally:
        # If the radio has failed, the measurement reports that.
        with suppress(WsradioError):
            back = before or Tuning(
                radio.tuning.frequency_hz, limits.default_sample_rate_hz, limits.default_gain_db
            )
            radio.tune(back.frequency_hz, back.sample_rate_hz, back.gain_db)
