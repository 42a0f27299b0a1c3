"""`wsradio rssi`."""

from typing import TYPE_CHECKING, Annotated

import typer

from measure.rssi.config import LIVE_DURATION_S
from radio.waveforms.control_channel import CONTROL_FREQUENCY_HZ
from wscore.errors import ExitStatus, RadioError
from wscore.units import format_duration, format_frequency
from wsradio.cli import options, output

if TYPE_CHECKING:
    from wsradio.api.rssi import RssiResult

_MAX_BURSTS = 15


def rssi(
    source: options.Source = None,
    frequency: Annotated[
        float | None,
        options.frequency("--frequency", "To tune to, or of a raw recording.", CONTROL_FREQUENCY_HZ),
    ] = None,
    duration: Annotated[
        float | None,
        options.duration("--duration", "How long to measure.", f"{LIVE_DURATION_S:g}s, or a whole recording"),
    ] = None,
    rate: options.Rate = None,
    gain: options.Gain = None,
    beacon_frequency: Annotated[
        float | None, options.frequency("--beacon-frequency", "Where beacons are, if not at the centre.")
    ] = None,
    bias_tee: options.BiasTee = False,
    output_path: options.Output = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure the power of beacons and other bursts.

    Reports carrier-on power, noise, SNR and overload for each burst, and for each sender of our beacons.

    Example: wsradio rssi sim
    """

    from radio.sources import names_radio
    from wsradio.api.rssi import rssi as run

    with output.progress("Listening") as on_progress:
        result = run(
            source,
            frequency_hz=frequency,
            duration_s=duration,
            sample_rate_hz=rate,
            gain_db=gain,
            beacon_frequency_hz=beacon_frequency,
            bias_tee=bias_tee,
            output=output_path,
            plot=plot,
            on_progress=on_progress,
        )
    output.warn(*result.warnings)
    if as_json:
        output.print_json(result)
    else:
        _print_summary(result, live=names_radio(source))
        _print_senders(result)
        _print_bursts(result)
    if result.failure:
        raise RadioError(f"Listening stopped part-way: {result.failure}")
    if result.interrupted:
        raise typer.Exit(ExitStatus.INTERRUPTED)


def _level(level: float, unit: str, overload: bool = False) -> str:
    """A level with its unit. An overloaded one is only a lower bound."""
    return f"{'> ' if overload else ''}{level:.1f} {unit}"


def _snr(snr_db: float | None) -> str:
    return "-" if snr_db is None else f"{snr_db:.0f} dB"


def _print_summary(result: "RssiResult", *, live: bool) -> None:
    count, unit = len(result.bursts), result.unit
    if result.rssi is None:
        headline = "No burst"
    else:
        headline = f"RSSI {_level(result.rssi, unit)}, " + (
            f"the median of {count:,} bursts" if count > 1 else "1 burst"
        )
    headline += f" in {format_duration(result.duration_s)} at {format_frequency(result.frequency_hz)}"
    output.say(headline + ", overloaded" * result.overload + " (simulated)" * result.simulated, "bold")
    facts = [] if result.gain_db is None else [f"gain {result.gain_db:g} dB"]
    if result.noise is not None:
        facts.append(f"noise {_level(result.noise, unit)} in {format_frequency(result.sample_rate_hz)}")
    if result.sensitivity is not None:
        facts.append(f"beacons can be heard down to {result.sensitivity:.0f} {unit}")
    if line := "; ".join(facts):
        output.say(f"{line[0].upper()}{line[1:]}.")
    if unit != "dBm" and result.senders:
        needed = "run wsradio calibrate-receiver" if live else "record with a calibrated receiver"
        output.say(f"For dBm and path loss, {needed}.", "dim")


def _print_senders(result: "RssiResult") -> None:
    if not result.senders:
        return
    table = output.table(
        "Sender", ">Beacons", ">RSSI", ">Spread", ">SNR in 26 kHz", ">Sent", ">Path loss", ">Offset"
    )
    for sender in result.senders:
        table.add_row(
            output.printable(sender.name),
            f"{sender.beacons:,}",
            _level(sender.rssi, result.unit, sender.overload),
            f"{sender.spread_db:.1f} dB",
            _snr(sender.snr_db),
            "-" if sender.power_dbm is None else f"{sender.power_dbm:g} dBm",
            "-" if sender.path_loss_db is None else f"{sender.path_loss_db:.1f} dB",
            f"{sender.offset_hz / 1e3:+.1f} kHz",
        )
    output.say()
    output.console().print(table)


def _print_bursts(result: "RssiResult") -> None:
    # Beacons are already in the table of senders.
    bursts = [burst for burst in result.bursts if not burst.frame]
    if not bursts:
        return
    table = output.table("Burst", ">Start", ">Length", ">RSSI", ">SNR", ">Bandwidth", ">Clipped")
    for burst in bursts[:_MAX_BURSTS]:
        table.add_row(
            burst.kind.value,
            f"{burst.start_s:.3f} s",
            format_duration(burst.duration_s),
            _level(burst.rssi, result.unit, burst.overload),
            _snr(burst.snr_db),
            format_frequency(burst.bandwidth_hz),
            f"{burst.clipped_fraction:.0%}",
        )
    output.say()
    output.console().print(table)
    if (more := len(bursts) - _MAX_BURSTS) > 0:
        output.say(f"and {more:,} more, which --json lists.", "dim")
