"""Design Rules 1 and 2, from a nominal or a measured mask."""

from calibration.design.config import DesignConfig
from calibration.design.leakage import EmissionEnvelope, measured_envelope
from calibration.design.rules import DesignResult, apply_design_rules
from measure.masks.library import paper_mask
from measure.masks.result import MaskResult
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
    if plot is not None:
        from wsradio.plots.design import plot_design

        plot_design(result, plot)
    return result
