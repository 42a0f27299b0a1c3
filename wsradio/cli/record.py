"""`wsradio record`."""

from pathlib import Path
from typing import Annotated

import typer

from wscore.errors import ExitStatus
from wscore.units import format_duration, format_frequency
from wsradio.cli import options, output


def record(
    path: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="NAME", help="Write NAME.sigmf-meta and NAME.sigmf-data."),
    ],
    source: options.Source = None,
    frequency: options.Frequency = None,
    duration: Annotated[
        float | None, options.duration("--duration", "How long to record.", "until Ctrl-C")
    ] = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    bias_tee: options.BiasTee = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing recording.")] = False,
    as_json: options.Json = False,
) -> None:
    """Record I/Q samples as SigMF.

    The recording stays valid if it is stopped, and holds the radio's calibration and every gap.

    Example: wsradio record sim --frequency 566.8M --duration 100ms -o channel30
    """
    from wsradio.api.record import record as run

    with output.progress("Recording") as on_progress:
        result = run(
            source,
            output=path,
            frequency_hz=frequency,
            duration_s=duration,
            sample_rate_hz=rate,
            gain_db=gain,
            bias_tee=bias_tee,
            overwrite=overwrite,
            on_progress=on_progress,
        )
    if result.overload:
        output.warn(f"{result.clipped_fraction:.2%} of the samples clip. Lower --gain.")
    if result.gap_count:
        output.warn(f"Samples were lost {result.gap_count} times, and each gap is marked. Lower --rate.")
    if as_json:
        output.print_json(result)
    else:
        settings = (
            f"{format_frequency(result.frequency_hz)}, {format_frequency(result.sample_rate_hz, 'S/s')}"
        )
        settings += "" if result.gain_db is None else f", gain {result.gain_db:g} dB"
        simulated = " (simulated)" if result.simulated else ""
        output.say(f"Recorded {format_duration(result.duration_s)} at {settings}{simulated}: {result.path}")
    if result.interrupted and duration is not None:
        raise typer.Exit(ExitStatus.INTERRUPTED)
