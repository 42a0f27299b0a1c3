"""What each SoapySDR driver needs and does not tell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from radio.drivers.soapy.api import RX
from radio.drivers.worker.device import Timing

_OVER_NETWORK = Timing(settle_s=0.1, latency_s=0.05, jitter_s=0.1)


@dataclass(frozen=True)
class Traits:
    local_search: Mapping[str, str] | None = None
    """The arguments that keep a search off the network. None where none are known to."""
    lossless_rate_hz: float = 8e6
    bits: int | None = None
    """Where the converter has fewer than its stream's format."""
    timing: Timing = field(default_factory=lambda: Timing(settle_s=0.02, latency_s=0.005))
    streams_through_retune: bool = False
    """Otherwise each retune gets a new stream: one that is only reactivated can replay old buffers."""
    stream_arguments: Mapping[str, str] = field(default_factory=dict)
    sets_own_filter: bool = False
    shares_clock: bool = False
    """Whether the receiver and the transmitter have one sample rate between them."""
    padding_buffers: int = 0
    """How many buffers of silence go before and after a transmission, where only whole ones are sent."""
    late_buffers: int = 0
    """How many empty buffers the driver itself sends before the first that it is given."""
    gain_stages: Callable[[int, float], dict[str, float]] | None = None
    """Shares a gain out among the stages of one direction, where the driver does that badly."""
    receive_gains_db: tuple[float, ...] | None = None


def _hackrf_stages(direction: int, gain_db: float) -> dict[str, float]:
    """Its driver shares a gain out in steps that the hardware lacks, and reads back what it was asked for."""
    if direction == RX:
        lna_db = min(8 * round(gain_db / 14), 40)
        return {"AMP": 0, "LNA": lna_db, "VGA": gain_db - lna_db}
    amplifier_db = 14 if gain_db > 47 else 0
    return {"AMP": amplifier_db, "VGA": gain_db - amplifier_db}


def _sdrplay_stages(_direction: int, gain_db: float) -> dict[str, float]:
    """Its driver's gains are reductions, so stepping its overall gain down would make it louder."""
    return {"IFGR": 59 - gain_db}


_TRAITS = {
    "airspy": Traits({}, 10e6, bits=12, sets_own_filter=True),
    "airspyhf": Traits({}, sets_own_filter=True),
    "bladerf": Traits({}, 10e6),
    "hackrf": Traits(
        {},
        10e6,
        streams_through_retune=True,
        sets_own_filter=True,
        padding_buffers=4,
        late_buffers=4,
        gain_stages=_hackrf_stages,
        receive_gains_db=tuple(map(float, range(0, 103, 2))),
    ),
    # A new stream makes a Lime calibrate itself, which takes 0.3 s.
    "lime": Traits({}, 10e6, bits=12, streams_through_retune=True, shares_clock=True),
    "miri": Traits({}),
    "plutosdr": Traits(None, 4e6, shares_clock=True),
    "rtlsdr": Traits(
        {}, 2.4e6, streams_through_retune=True, stream_arguments={"bufflen": "16384"}, sets_own_filter=True
    ),
    "sdrplay": Traits(
        {}, sets_own_filter=True, gain_stages=_sdrplay_stages, receive_gains_db=tuple(map(float, range(40)))
    ),
    "uhd": Traits({"type": "b200"}, 10e6, bits=12, shares_clock=True),
}


def traits_of(arguments: Mapping[str, str]) -> Traits:
    """For a device that is found by these arguments. An unknown driver gets the cautious defaults."""
    if arguments.get("driver") != "remote":
        return _TRAITS.get(arguments.get("driver", "").lower(), Traits())
    served = _TRAITS.get(arguments.get("remote:driver", "").lower(), Traits())
    rate_hz = min(served.lossless_rate_hz, 4e6)
    return replace(served, local_search=None, lossless_rate_hz=rate_hz, timing=_OVER_NETWORK)
