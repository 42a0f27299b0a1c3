"""Printing a device profile."""

from collections.abc import Sequence

from radio.profiles import ProfileRow, coverage_ranges, describe_coverage
from wscore.units import format_frequency
from wsradio.api.calibrate.device_profiles import ProfileResult
from wsradio.cli import output


def print_profile(result: ProfileResult, as_json: bool, *, transmitter: bool) -> None:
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


def _noise_rows(rows: Sequence[ProfileRow]) -> list[tuple[str, str]]:
    """A floor holds at its own sample rate only."""
    by_rate: dict[str, list[ProfileRow]] = {}
    for row in rows:
        by_rate.setdefault(format_frequency(row.sample_rate_hz, "S/s"), []).append(row)
    return [cells for rate, own in by_rate.items() for cells in _rows(own, f"dBFS/Hz ({rate})")]


def _rows(rows: Sequence[ProfileRow], unit: str) -> list[tuple[str, str]]:
    return [_stretch(run, unit) for run in coverage_ranges(rows)]


def _stretch(rows: Sequence[ProfileRow], unit: str) -> tuple[str, str]:
    middle = rows[len(rows) // 2]
    example = f"{middle.levels_db[-1]:.1f} {unit} at {format_frequency(middle.frequency_hz)}"
    example += f", gain {middle.gains_db[-1]:g} dB{' (declared)' if middle.declared else ''}"
    return f"{example}\ncovers {describe_coverage(rows)}", str(min(row.measured for row in rows))
