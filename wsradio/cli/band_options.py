"""Options that name a band, or shape the paper's mask, in `mask`, `transmit` and `design`."""

from typing import Annotated

import typer

from wsradio.cli import options

Channel = Annotated[
    str | None, typer.Option("--channel", metavar="N", help="The channel, or bonded ones such as 30-31.")
]
Centre = Annotated[float | None, options.frequency("--centre", "The band's centre, in place of a channel.")]
Width = Annotated[float | None, options.frequency("--width", "The band's width.", "the channel's")]
L = Annotated[float | None, options.decibels("--l", "L of the paper's mask: its level at the edge.", "-50dB")]
Alpha = Annotated[
    float | None,
    typer.Option("--alpha", metavar="DB/MHZ", help="α of the paper's mask: its decay.", show_default="2.28"),
]
