"""`wsradio calibrate-receiver` and `wsradio calibrate-transmitter`."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from calibration.devices.config import DEFAULT_FREQUENCIES, TransmitterCalibrationConfig
from wscore.units import format_frequency
from wsradio.cli import options, output

if TYPE_CHECKING:
    from radio.profiles import ProfileRow
    from wsradio.api.calibrate_radio import ProfileResult


def calibrate_receiver(
    source: options.RadioSource = None,
    generator: Annotated[
        str | None,
        typer.Option(metavar="RADIO", help="Find the level from this calibrated transmitter, cabled in."),
    ] = None,
    level: Annotated[
        float | None, options.power("--level", "Find the level from a signal generator set to this power.")
    ] = None,
    loss: Annotated[float | None, options.decibels("--loss", "Loss of the cable and attenuators.")] = None,
    carrier: Annotated[
        float | None, options.frequency("--carrier", "Find the clock error from a carrier at this frequency.")
    ] = None,
    pilots: Annotated[
        bool, typer.Option("--pilots", help="Find the clock error from ATSC stations.")
    ] = False,
    terminated: Annotated[
        bool, typer.Option("--terminated", help="Find the noise floor and spurs, with a 50 Ω load fitted.")
    ] = False,
    frequencies: options.Frequencies = DEFAULT_FREQUENCIES,
    rate: Annotated[float | None, options.frequency("--rate", "Sample rate for the noise floor.")] = None,
    allow_transmit: options.AllowTransmit = False,
    as_json: options.Json = False,
) -> None:
    """Measure a receiver's level in dBm, its clock error, and its own noise.

    Each run adds to the radio's stored profile. With no options, it shows the profile.

    Example: wsradio calibrate-receiver sim --pilots
    """
    from wsradio.api.calibrate_radio import calibrate_receiver as run

    # A progress bar would draw over the prompts.
    with output.progress("Calibrating") if level is None else nullcontext() as on_progress:
        result = run(
            source,
            generator=generator,
            level_dbm=level,
            loss_db=loss,
            carrier_hz=carrier,
            pilots=pilots,
            terminated=terminated,
            frequencies_hz=options.frequency_list(frequencies),
            sample_rate_hz=rate,
            allow_transmit=allow_transmit,
            prompt=_wait_for_enter,
            on_progress=on_progress,
        )
    _print_profile(result, as_json, transmitter=False)


def _wait_for_enter(instruction: str) -> None:
    if sys.stdin.isatty():
        output.note(f"{instruction}, then press Enter.")
        sys.stdin.readline()


def calibrate_transmitter(
    source: options.RadioSource = None,
    receiver: Annotated[
        str | None, typer.Option(metavar="RADIO", help="The calibrated receiver that is cabled to it.")
    ] = None,
    loss: Annotated[float | None, options.decibels("--loss", "Loss of the cable and attenuators.")] = None,
    max_power: Annotated[
        float, options.power("--max-power", "Stop raising the gain at this output.")
    ] = TransmitterCalibrationConfig.max_power_dbm,
    declare: Annotated[
        float | None, options.power("--declare", "Measure nothing: a full-scale tone gives this at --gain.")
    ] = None,
    gain: options.Gain = None,
    frequencies: options.Frequencies = DEFAULT_FREQUENCIES,
    allow_transmit: options.AllowTransmit = False,
    as_json: options.Json = False,
) -> None:
    """Measure a transmitter's output, so that its power can be set in dBm.

    Cable it to the receiver through an attenuator. With no options, this shows the stored profile.

    Example: wsradio calibrate-transmitter sim:bench#transmitter --receiver sim:bench#analyser --loss 40dB
    """
    from wsradio.api.calibrate_radio import calibrate_transmitter as run

    with output.progress("Calibrating") as on_progress:
        result = run(
            source,
            receiver=receiver,
            loss_db=loss,
            max_power_dbm=max_power,
            declared_dbm=declare,
            gain_db=gain,
            frequencies_hz=options.frequency_list(frequencies),
            allow_transmit=allow_transmit,
            on_progress=on_progress,
        )
    if declare is not None and not as_json:
        output.say(f"Declared: a full-scale tone gives {declare:.1f} dBm at a gain of {gain:g} dB.")
    _print_profile(result, as_json, transmitter=True)


def _print_profile(result: "ProfileResult", as_json: bool, *, transmitter: bool) -> None:
    """Print each part of a profile, or the option that would measure it."""
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
        return
    profile = result.profile
    table = output.table("Part", "Result", "Date")

    def add(part: str, found: list[tuple[str, str]], option: str) -> None:
        lacking = "known from the scene" if result.scene_calibrated else f"not measured: use {option}"
        for number, cells in enumerate(found or [(lacking, "")]):
            table.add_row("" if number else part, *cells)

    if transmitter or profile.output_dbm_at_full_scale:
        add("Output", _rows(profile.output_dbm_at_full_scale, "dBm at full scale"), "--receiver")
    if not transmitter:
        add("Level", _rows(profile.input_dbm_at_full_scale, "dBm at full scale"), "--generator or --level")
        if clock := profile.clock_error:
            table.add_row("Clock", f"{clock.ppm:+.2f} ppm, from {clock.reference}", str(clock.measured))
        else:
            add("Clock", [], "--pilots or --carrier")
        add("Noise", _noise_rows(profile.noise_dbfs_per_hz), "--terminated")
        if profile.noise_dbfs_per_hz:
            shown = ", ".join(f"{spur.frequency_hz / 1e6:.3f}" for spur in profile.spurs[:5])
            more = f" and {len(profile.spurs) - 5} more" if len(profile.spurs) > 5 else ""
            table.add_row("Spurs", f"{shown} MHz{more}" if shown else "none", "")
    output.say(f"Profile of {result.source}{' (simulated)' if result.simulated else ''}", "bold")
    output.console().print(table)
    if result.path.exists():
        output.say(f"Kept in {result.path}, and applied whenever this radio is opened.", "dim")


def _noise_rows(rows: "Sequence[ProfileRow]") -> list[tuple[str, str]]:
    """The table's cells for the noise floor, which holds only at the sample rate it was measured at."""
    by_rate: dict[str, list[ProfileRow]] = {}
    for row in rows:
        by_rate.setdefault(format_frequency(row.sample_rate_hz, "S/s"), []).append(row)
    return [cells for rate, own in by_rate.items() for cells in _rows(own, f"dBFS/Hz ({rate})")]


def _rows(rows: "Sequence[ProfileRow]", unit: str) -> list[tuple[str, str]]:
    """For each frequency range that the rows cover: one level from its middle, and its oldest date."""
    from radio.profiles import coverage_ranges, describe_coverage

    cells = []
    for run in coverage_ranges(rows):
        middle = run[len(run) // 2]
        example = f"{middle.levels_db[-1]:.1f} {unit} at {format_frequency(middle.frequency_hz)}"
        example += f", gain {middle.gains_db[-1]:g} dB{' (declared)' if middle.declared else ''}"
        cells.append((f"{example}\ncovers {describe_coverage(run)}", str(min(row.measured for row in run))))
    return cells
