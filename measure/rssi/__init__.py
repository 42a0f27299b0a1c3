"""The power of bursts on a control channel, and who sent them.

`windows` cuts a stream up, `modem` takes our own frames out of each window, `envelope` finds whatever else
was sent, `finder` joins the two, and `hearing` sums them up by sender. `listening` drives the radio.
"""

from measure.rssi.bursts import Burst, BurstKind
from measure.rssi.hearing import Hearing, Sender, hear

__all__ = ["Burst", "BurstKind", "Hearing", "Sender", "hear"]
