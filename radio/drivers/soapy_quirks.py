"""What must be known about each SoapySDR driver and device, and cannot be asked through the API."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from radio.drivers import front_ends
from radio.drivers.driver import StreamTiming
from radio.drivers.soapy_api import RX
from radio.info import Filters

_OVER_NETWORK = StreamTiming(settle_s=0.1, latency_s=0.05, jitter_s=0.1, start_s=3.0)
_B200_MAX_CLOCK_HZ = 61.44e6
# libhackrf picks the widest of these that is not over 75% of the sample rate.
_HACKRF_FILTERS_MHZ = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15)


@dataclass(frozen=True)
class SoapyQuirks:
    """How one driver or device differs from what the API says of it."""

    local_search: Mapping[str, str] | None = None
    """The arguments that keep a search off the network. None if there are no such arguments."""
    lossless_rate_hz: float = 8e6
    """The highest sample rate that streams without loss."""
    bits: int | None = None
    """The converter's resolution, if it is less than that of the native stream format."""
    full_scale: float = 1.0
    """The value of I or Q at which the converter clips."""
    clip_level: float | None = None
    """The share of full scale from which a sample counts as clipped, if a filter spreads clipped ones."""
    timing: StreamTiming = field(default_factory=lambda: StreamTiming(settle_s=0.02, latency_s=0.005))
    streams_through_retune: bool = False
    """If false, each retune opens a new stream, because a reactivated one can repeat old buffers."""
    stream_arguments: Mapping[str, str] = field(default_factory=dict)
    own_filters_hz: Filters | None = None
    """The narrow filters that the driver sets from the sample rate. None if it leaves the filter to us."""
    max_clock_hz: float | None = None
    """The highest master clock, if that follows the sample rate, so that the list of rates is not final."""
    has_listed_bias_tee: bool = True
    calibrates_at_start: bool = False
    """Whether starting a stream calibrates the radio, as `soapy_lime` describes."""
    shares_clock: bool = False
    """Whether the receiver and the transmitter must have the same sample rate."""
    padding_buffers: int = 0
    """The buffers of zeros to send before and after a transmission, if only whole ones are sent."""
    late_buffers: int = 0
    """The number of empty buffers that the driver sends before the first that it is given."""
    gain_stages: Callable[[int, float], dict[str, float]] | None = None
    """Divides a gain among the stages of one direction, if the driver does that badly."""
    receive_gains_db: tuple[float, ...] | None = None
    default_gain_db: float | None = None
    """The receiver's, if it is not the middle step."""
    model_suffix: str = ""
    """Added to the model's name, if stored profiles under the plain name have another scale of gain."""


def _hackrf_stages(direction: int, gain_db: float) -> dict[str, float]:
    """Divide a gain among a HackRF's stages.

    Its driver would use steps that the hardware lacks, and read back the gain that it was asked for.
    """
    if direction == RX:
        lna_db = min(8 * round(gain_db / 14), 40)
        return {"AMP": 0, "LNA": lna_db, "VGA": gain_db - lna_db}
    amplifier_db = 14 if gain_db > 47 else 0
    return {"AMP": amplifier_db, "VGA": gain_db - amplifier_db}


def _sdrplay_stages(_direction: int, gain_db: float) -> dict[str, float]:
    """Convert a gain to an SDRplay's IF gain reduction. Its driver's gains are all reductions."""
    return {"IFGR": front_ends.SDRPLAY_MAX_IF_REDUCTION_DB - gain_db}


_QUIRKS = {
    "airspy": SoapyQuirks(
        {},
        10e6,
        bits=12,
        full_scale=0.5,
        clip_level=0.97,
        own_filters_hz=(),
        gain_stages=lambda _direction, gain_db: front_ends.airspy_stages(gain_db),
        receive_gains_db=front_ends.AIRSPY_GAINS_DB,
        default_gain_db=front_ends.AIRSPY_DEFAULT_GAIN_DB,
        model_suffix=" with linearity gain",
    ),
    "airspyhf": SoapyQuirks({}, own_filters_hz=()),
    "bladerf": SoapyQuirks({}, 10e6),
    "hackrf": SoapyQuirks(
        {},
        10e6,
        streams_through_retune=True,
        own_filters_hz=tuple((mhz * 1e6 / 0.75, mhz * 1e6) for mhz in _HACKRF_FILTERS_MHZ),
        padding_buffers=4,
        late_buffers=4,
        gain_stages=_hackrf_stages,
        receive_gains_db=tuple(map(float, range(0, 103, 2))),
    ),
    # A new stream makes a Lime calibrate itself, which takes 0.3 s.
    "lime": SoapyQuirks(
        {}, 10e6, bits=12, streams_through_retune=True, shares_clock=True, calibrates_at_start=True
    ),
    "miri": SoapyQuirks({}),
    "plutosdr": SoapyQuirks(None, 4e6, shares_clock=True),
    "rtlsdr": SoapyQuirks(
        {}, 2.4e6, streams_through_retune=True, stream_arguments={"bufflen": "16384"}, own_filters_hz=()
    ),
    "sdrplay": SoapyQuirks(
        {},
        timing=StreamTiming(settle_s=0.02, latency_s=0.005, start_s=3.0),
        own_filters_hz=front_ends.SDRPLAY_FILTERS,
        gain_stages=_sdrplay_stages,
        receive_gains_db=front_ends.SDRPLAY_IF_GAINS_DB,
    ),
    "uhd": SoapyQuirks({"type": "b200"}, 10e6, bits=12, shares_clock=True),
}


def quirks_of(arguments: Mapping[str, str]) -> SoapyQuirks:
    """Return the quirks of the driver that `arguments` name. An unknown one gets cautious defaults."""
    if arguments.get("driver") != "remote":
        return _QUIRKS.get(arguments.get("driver", "").lower(), SoapyQuirks())
    served = _QUIRKS.get(arguments.get("remote:driver", "").lower(), SoapyQuirks())
    rate_hz = min(served.lossless_rate_hz, 4e6)
    return replace(served, local_search=None, lossless_rate_hz=rate_hz, timing=_OVER_NETWORK)


def quirks_of_device(arguments: Mapping[str, str], hardware_key: str) -> SoapyQuirks:
    """Return the quirks of an open device: its driver's, and those of the model that `hardware_key` names."""
    quirks = quirks_of(arguments)
    if hardware_key.lower() == "bladerf1":
        return replace(quirks, has_listed_bias_tee=False)
    is_b200 = re.match(r"B2\d\d", hardware_key) or arguments.get("type") == "b200"
    if is_b200 and not any(key.endswith("master_clock_rate") for key in arguments):
        return replace(quirks, max_clock_hz=_B200_MAX_CLOCK_HZ)
    return quirks
