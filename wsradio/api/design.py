"""`design`: the paper's Design Rules 1 and 2, from a nominal or a measured mask."""

from calibration.design.config import DesignConfig
from calibration.design.leakage import EmissionEnvelope, measured_envelope
from calibration.design.rules import DesignResult, apply_design_rules
from measure.masks.library import paper_mask
from measure.masks.result import MaskResult
from wscore.arguments import parameter
from wscore.errors import InputError
from wscore.files.text import FilePath
from wsradio.api.checks import check_outputs


def design(
    measured: MaskResult | FilePath | None = None,
    *,
    l_db: float | None = None,
    alpha_db_per_mhz: float | None = None,
    power_dbm: float = DesignConfig.power_dbm,
    range_m: float = DesignConfig.range_m,
    low_hz: float = DesignConfig.low_hz,
    width_hz: float = DesignConfig.width_hz,
    distance_exponent: float = DesignConfig.distance_exponent,
    tv_limit_dbm: float = DesignConfig.tv_limit_dbm,
    frequency_hz: float = DesignConfig.frequency_hz,
    worst_distance_exponent: float = DesignConfig.worst_distance_exponent,
    sinr_db: float = DesignConfig.sinr_db,
    separation_m: float = DesignConfig.separation_m,
    output: FilePath | None = None,
    plot: FilePath | None = None,
) -> DesignResult:
    """Compute the bandwidth and power (Design Rule 1) and the guard band (Rule 2) that a mask allows.

    The defaults are the paper's, except `worst_distance_exponent`: its figures need 3.5, though it names 4.5.

    Args:
        measured: The result of `mask`, or its saved file. By default, the nominal mask of the paper's Eq. 2.
        l_db: The nominal mask's level L at the band's edge, in dB relative to the channel.
        alpha_db_per_mhz: The nominal mask's slope α, in dB/MHz.
        power_dbm: The transmit power of every radio, in dBm.
        range_m: The distance to the furthest client, in metres.
        low_hz: Rule 1: the lower edge of the whitespace, in Hz.
        width_hz: Rule 1: the width of the whitespace, in Hz.
        distance_exponent: Rule 1: the path-loss exponent.
        tv_limit_dbm: Rule 1: the most interference allowed at a television, in dBm.
        frequency_hz: Rule 2: the highest frequency in use, in Hz.
        worst_distance_exponent: Rule 2: the path-loss exponent in the worst case.
        sinr_db: Rule 2: the lowest SINR that a client needs, in dB.
        separation_m: Rule 2: the distance between two access points, in metres.
        output: A file to save the result in: JSON, or a table if the name ends in .csv, .tsv or .xlsx.
        plot: A .png, .svg or .pdf file to draw the paper's Figure 3 in.

    Example:
        >>> result = wsradio.design(l_db=-45, alpha_db_per_mhz=1.8, range_m=30)
        >>> print(result.guard_hz, result.best.bandwidth_hz, result.best.power_dbm)
    """
    check_outputs([measured], output, plot=plot)
    if measured is not None and (l_db is not None or alpha_db_per_mhz is not None):
        fix = f"Give a measured mask, or {parameter('l_db')} and {parameter('alpha_db_per_mhz')}."
        raise InputError("the mask is given twice", fix)
    if measured is None:
        nominal = paper_mask(l_db, alpha_db_per_mhz)
        envelope = EmissionEnvelope(nominal.l_db, nominal.alpha_db_per_mhz)
    else:
        envelope = measured_envelope(measured)
    config = DesignConfig(
        power_dbm,
        range_m,
        low_hz,
        width_hz,
        distance_exponent,
        tv_limit_dbm,
        frequency_hz,
        worst_distance_exponent,
        sinr_db,
        separation_m,
    )
    result = apply_design_rules(envelope, config)
    if output is not None:
        result.save(output)
    if plot is not None:
        result.plot(plot)
    return result
