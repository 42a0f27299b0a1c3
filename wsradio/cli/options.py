"""Options that mean the same in every command, and builders for those that take a unit."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from measure.masks.config import PAPER_ALPHA_DB_PER_MHZ, PAPER_L_DB
from wscore import units
from wscore.errors import ExitStatus, InputError, WsradioError
from wsradio.api.config import MAX_SEED
from wsradio.cli.flags import format_quantity

UNITS = {"FREQ": "Hz", "TIME": "s", "LENGTH": "m", "POWER": "dBm", "DB": "dB", "SHARE": "%", "SIZE": "B"}
"""For each kind of value in the help, the unit of its number."""


class _BadOption(WsradioError):
    """An option's value cannot be read. It is not a `ValueError`, which typer would catch and reword."""

    exit_status = ExitStatus.BAD_INPUT


def quantity(parse: Callable[[str], float], metavar: str) -> Callable[..., Any]:
    """Return a builder of options whose value `parse` reads, such as `600MHz` or `50ms`.

    The builder's `default` is only for the help: words or a number that say what None means. Any other
    default is shown by `app.py`.
    """

    def option(name: str, help: str, default: str | float | None = None) -> Any:
        def parser(given: str | float) -> float:
            try:
                return parse(given) if isinstance(given, str) else given
            except InputError as error:
                raise _BadOption(f"{name}: {error.cause}", error.fix) from None

        shown = format_quantity(default, UNITS[metavar]) if isinstance(default, int | float) else default
        return typer.Option(name, help=help, parser=parser, metavar=metavar, show_default=shown or False)

    return option


def _parse_gain_db(text: str) -> float:
    if text.strip().lower() in ("auto", "agc"):
        raise InputError(f"'{text}' is not a number of decibels", "Leave it out to have it chosen for you.")
    return units.parse_ratio_db(text)


frequency = quantity(units.parse_frequency_hz, "FREQ")
duration = quantity(units.parse_duration_s, "TIME")
distance = quantity(units.parse_distance_m, "LENGTH")
power = quantity(units.parse_power_dbm, "POWER")
decibels = quantity(units.parse_ratio_db, "DB")
size = quantity(units.parse_size_bytes, "SIZE")
share = quantity(units.parse_share, "SHARE")


def file(name: str, help: str) -> Any:
    """Return an option that names a file."""
    return typer.Option(name, metavar="FILE", help=help)


def frequency_list(text: str) -> tuple[float, ...]:
    """Read the value of `--frequencies`, in Hz."""
    try:
        return units.parse_frequencies_hz(text)
    except InputError as error:
        raise InputError(f"--frequencies: {error.cause}", error.fix) from None


Frequencies = Annotated[
    str, typer.Option("--frequencies", metavar="LIST", help="Such as 433.92M,470M-700M:10M.")
]
Source = Annotated[
    str | None,
    typer.Argument(
        metavar="SOURCE",
        help="A file, sim, sim:SCENE.toml, rtlsdr, rtlsdr:SERIAL, rtltcp:HOST:PORT or soapy:driver=NAME.",
        show_default="the attached radio",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Plot = Annotated[Path | None, file("--plot", "Draw a .png, .svg or .pdf.")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Save the result: .json, .csv, .tsv or .xlsx."),
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=MAX_SEED, help="Seed for all that is random.")]
Plan = Annotated[
    str,
    typer.Option("--plan", metavar="PLAN", help="Channel plan: us, ca, eu, za, ke, au, jp, br or a file."),
]
Channels = Annotated[
    str | None, typer.Option("--channels", metavar="LIST", help="Such as 21-36,38.", show_default="all")
]
Rules = Annotated[
    str | None,
    typer.Option(
        "--rules",
        metavar="RULES",
        help="fcc, fcc-2008, etsi, uk, za, ke, ca or a file.",
        show_default="the plan's",
    ),
]
Dwell = Annotated[float, duration("--dwell", "The longest time to measure at each tuning.")]
FalseAlarm = Annotated[float, share("--false-alarm", "The probability of calling a vacant channel occupied.")]
ProtectFaint = Annotated[
    bool, typer.Option("--protect-faint", help="Let signals under the rules' threshold close a channel.")
]
Quick = Annotated[
    bool, typer.Option("--quick", help="Listen only as long as ATSC 1.0, microphones and strong TV need.")
]
RunFor = Annotated[float | None, duration("--duration", "How long to run.", "until Ctrl-C")]
Frequency = Annotated[
    float | None, frequency("--frequency", "Centre frequency to tune to, or of a raw recording.")
]
Rate = Annotated[float | None, frequency("--rate", "Sample rate of the radio, or of a raw recording.")]
Gain = Annotated[float | None, quantity(_parse_gain_db, "DB")("--gain", "The radio's gain.")]
EmptyBand = Annotated[
    bool, typer.Option("--empty-band", help="Believe an R828D dongle that receives nothing at all.")
]
BiasTee = Annotated[bool, typer.Option("--bias-tee", help="Put DC power on the antenna connector.")]
AllowTransmit = Annotated[
    bool, typer.Option("--allow-transmit", help="Let real hardware transmit. You must make sure it is legal.")
]
RadioSource = Annotated[
    str | None,
    typer.Argument(
        metavar="RADIO",
        help="sim, sim:SCENE.toml#NAME, rtlsdr, rtlsdr:SERIAL, rtltcp:HOST:PORT or soapy:driver=NAME.",
        show_default="the attached radio",
    ),
]


Channel = Annotated[
    str | None, typer.Option("--channel", metavar="N", help="The channel, or bonded ones such as 30-31.")
]
Centre = Annotated[float | None, frequency("--centre", "The band's centre, in place of a channel.")]
Width = Annotated[float | None, frequency("--width", "The band's width.", "the channel's")]
L = Annotated[float | None, decibels("--l", "L of the paper's mask: its level at the edge.", PAPER_L_DB)]
Alpha = Annotated[
    float | None,
    typer.Option(
        "--alpha",
        metavar="DB/MHZ",
        help="α of the paper's mask: its slope.",
        show_default=f"{PAPER_ALPHA_DB_PER_MHZ:g}",
    ),
]

Site = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Key = Annotated[
    Path | None,
    typer.Option(
        "--key",
        metavar="FILE",
        help="Your key, on a site that lists keys.",
        show_default="NAME.key beside SITE",
    ),
]


def _table_option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="If a table is ambiguous")


Separator = Annotated[
    str | None, _table_option("--separator", "NAME", "comma, semicolon, tab, bar or space.")
]
Decimal = Annotated[str | None, _table_option("--decimal", "NAME", "The decimal mark: point or comma.")]
HeaderLine = Annotated[
    int | None, _table_option("--header-line", "N", "The line of column names; 0 for none.")
]
Sheet = Annotated[str | None, _table_option("--sheet", "NAME", "The sheet of a workbook, by name or number.")]
LevelColumn = Annotated[
    str | None, _table_option("--level-column", "COLUMN", "The levels of a scan, by name or number.")
]
