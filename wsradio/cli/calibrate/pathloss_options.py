"""Options that `calibrate-pathloss` and `survey-pathloss` share."""

from typing import Annotated

import typer

AntennaGain = Annotated[
    str | None,
    typer.Option(
        "--antenna-gain", metavar="GAINS", help="Of both antennas together: 4dB, or 433M:1dB,600M:4dB."
    ),
]
Precision = Annotated[
    float,
    typer.Option(
        "--precision",
        metavar="NUMBER",
        help="Say how many links would give the frequency exponent to ± this.",
    ),
]
