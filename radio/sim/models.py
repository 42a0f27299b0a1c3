"""The models of simulated radio: an 8-bit dongle that only receives, and a wideband transceiver."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from radio.drivers.rtlsdr import R820T
from radio.info import DONGLE_CLOCK_HZ, Capabilities
from radio.sim.scene import Impairments, RadioSpec, rng_for


@dataclass(frozen=True)
class SimRadioModel:
    """The limits, nominal levels and default impairments of one model of radio."""

    title: str
    receive: Capabilities
    transmit: Capabilities | None
    input_dbm_at_full_scale: float
    """The input power that gives 0 dBFS at a gain of 0 dB."""
    output_dbm_at_full_scale: float
    """The output power of a 0 dBFS signal at a gain of 0 dB."""
    crystal_hz: float
    flaws: Impairments
    drawn_flaws: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The flaws that differ from one unit to the next, each drawn uniformly from its range."""

    def flaws_of(self, spec: RadioSpec, seed: int) -> Impairments:
        """Return one radio's flaws: the model's, then those drawn for this seed, then the scene's own."""
        drawn = {
            key: float(rng_for(seed, spec.name, key).uniform(low, high))
            for key, (low, high) in self.drawn_flaws.items()
        }
        start = Impairments() if spec.ideal else self.flaws.model_copy(update=drawn)
        given = spec.flaws.model_dump(exclude_unset=True)
        if "spur_dbm" in given:
            # A scene that states the level of its spurs, or switches them off, gets exactly that.
            given = dict.fromkeys(("spur_spread_db", "usb_spur_dbm", "stray_spurs_per_mhz")) | given
        return start.model_copy(update=given)


_WIDEBAND = Capabilities(
    frequency_ranges_hz=((50e6, 6e9),),
    sample_rate_ranges_hz=((200e3, 61.44e6),),
    default_sample_rate_hz=20e6,
    gains_db=tuple(float(step) for step in range(71)),
    default_gain_db=50.0,
    usable_fraction=0.8,
)

MODELS = {
    "dongle": SimRadioModel(
        "Simulated 8-bit dongle",
        receive=R820T.capabilities(),
        transmit=None,
        input_dbm_at_full_scale=-22.0,
        output_dbm_at_full_scale=0.0,
        crystal_hz=float(DONGLE_CLOCK_HZ),
        flaws=Impairments(
            noise_figure_db=6.0,
            bits=8,
            dc_dbfs=-40.0,
            image_rejection_db=40.0,
            roll_off=True,
            clock_error_ppm=28.0,
            gain_error_db=2.0,
            intercept_dbfs=20.0,
            spur_dbm=-112.0,
            tuning_spur_dbfs=-58.0,
            stale_ms=4.0,
        ),
        drawn_flaws={
            "ripple_db": (0.5, 1.5),
            "droop_db": (0.0, 1.0),
            "spur_spread_db": (2.0, 5.0),
            "usb_spur_dbm": (-122.0, -108.0),
            "stray_spurs_per_mhz": (0.02, 0.04),
        },
    ),
    "wideband": SimRadioModel(
        "Simulated wideband transceiver",
        receive=_WIDEBAND,
        transmit=replace(_WIDEBAND, default_gain_db=30.0),
        input_dbm_at_full_scale=5.0,
        output_dbm_at_full_scale=-30.0,
        crystal_hz=40e6,
        flaws=Impairments(
            noise_figure_db=5.0,
            bits=12,
            dc_dbfs=-55.0,
            image_rejection_db=60.0,
            roll_off=True,
            clock_error_ppm=1.5,
            gain_error_db=1.0,
            intercept_dbfs=30.0,
            stale_ms=0.2,
            saturation_dbm=34.0,
        ),
    ),
}
