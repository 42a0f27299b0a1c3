"""Design Rules 1 and 2, from a nominal or a measured mask."""

from dataclasses import replace

from calibration.design.leakage import SLOWEST_DECAY_DB_PER_MHZ, Envelope, measured_envelope
from calibration.design.rules import DesignResult, Link, Neighbours
from measure.masks.library import paper_mask
from measure.masks.result import MaskResult
from wscore.arguments import check_range
from wscore.errors import InputError
from wscore.files.text import FilePath
from wscore.units import to_db
from wsradio.api.checks import check_outputs

DEFAULT_POWER_DBM = to_db(40.0)
# Eq. 5 drops the 1 from Shannon's log(1 + SNR), which costs over 5% below this.
_HIGH_SNR_BITS_PER_HZ = 3.0


def design(
    measured: MaskResult | FilePath | None = None,
    *,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    power_dbm: float = DEFAULT_POWER_DBM,
    range_m: float = 50.0,
    low_hz: float = 470e6,
    width_hz: float = 48e6,
    distance_exponent: float = 3.0,
    tv_limit_dbm: float = -95.0,
    frequency_hz: float = 698e6,
    worst_distance_exponent: float = 3.5,
    sinr_db: float = 6.0,
    separation_m: float = 2.0,
    plot: FilePath | None = None,
) -> DesignResult:
    """Compute both rules. The defaults are the paper's.

    The mask is `measured` (the result of `mask`, or its saved JSON), or else Eq. 2 with `l_db` and
    `alpha_db_per_mhz`. Rule 1 is for a link of `range_m` in the whitespace from `low_hz`, with the
    `distance_exponent`. Rule 2 takes the worst case: the highest `frequency_hz` in use, and the
    `worst_distance_exponent`.
    """
    check_outputs([measured], plot=plot)
    if measured is not None and (l_db is not None or alpha_db_per_mhz is not None):
        raise InputError("the mask is given twice", "Give a measured mask, or --l and --alpha.")
    found = None if measured is None else measured_envelope(measured)
    nominal = paper_mask(l_db, alpha_db_per_mhz)
    envelope = found.envelope if found else Envelope(nominal.l_db, nominal.alpha_db_per_mhz)
    for option, value, low, high, unit in (
        ("L", envelope.l_db, -200, 20, "dB"),
        ("α", envelope.alpha_db_per_mhz, SLOWEST_DECAY_DB_PER_MHZ, 200, "dB/MHz"),
        ("--power", power_dbm, -100, 100, "dBm"),
        ("--range", range_m, 1, 1e6, "m"),
        ("--low", low_hz, 1e6, 1e11, "Hz"),
        ("--width", width_hz, 1e4, 1e10, "Hz"),
        ("--distance-exponent", distance_exponent, 1, 10, ""),
        ("--tv-limit", tv_limit_dbm, -200, 0, "dBm"),
        ("--frequency", frequency_hz, 1e6, 1e11, "Hz"),
        ("--worst-distance-exponent", worst_distance_exponent, 1, 10, ""),
        ("--sinr", sinr_db, -50, 100, "dB"),
        ("--separation", separation_m, 0.01, 1e6, "m"),
    ):
        check_range(option, value, low, high, unit)
    link = Link(envelope, low_hz, width_hz, range_m, distance_exponent, tv_limit_dbm)
    neighbours = Neighbours(
        envelope, frequency_hz, power_dbm, range_m, worst_distance_exponent, sinr_db, separation_m
    )
    best, fixed = link.best(), link.at(width_hz, 0.0, power_dbm)
    warnings = found.warnings if found else ()
    if min(each.capacity_bps / each.bandwidth_hz for each in (best, fixed)) < _HIGH_SNR_BITS_PER_HZ:
        warnings += ("The SNR is too low for Eq. 5, which understates capacity there.",)
    result = DesignResult(
        guard_hz=neighbours.site_guard_hz(),
        printed_guard_hz=neighbours.printed_guard_hz(),
        integrated_guard_hz=neighbours.guard_hz(apart=False),
        between_aps_guard_hz=neighbours.guard_hz(apart=True),
        interference_dbm=neighbours.interference_dbm(apart=True),
        tolerable_dbm=neighbours.tolerable_dbm,
        best=replace(best, capacity_bps=max(best.capacity_bps, 0.0)),
        fixed=replace(fixed, capacity_bps=max(fixed.capacity_bps, 0.0)),
        theorem_bandwidth_hz=link.theorem_bandwidth_hz(),
        l_db=envelope.l_db,
        alpha_db_per_mhz=envelope.alpha_db_per_mhz,
        measured=found is not None,
        simulated=found is not None and found.simulated,
        warnings=warnings,
        _link=link,
        _neighbours=neighbours,
    )
    if plot is not None:
        from wsradio.plots.design import plot_design

        plot_design(result, plot)
    return result
