"""Fitting a survey's whitespaces to a plan of TV channels, so that grants are whole channels."""

from collections.abc import Iterator
from itertools import pairwise

from calibration.extrapolation.survey import Survey, SurveyedWhitespace
from measure.plans import EDGE_TOLERANCE_HZ, PLANS, Channel, ChannelPlan, load_plan
from wscore.arguments import DEFAULT_PLAN, parameter
from wscore.errors import InputError


def on_channel_grid(survey: Survey, plan: ChannelPlan) -> tuple[Survey, list[str]]:
    """Return the survey with one channel as its grid step, and a warning for each whitespace that was cut."""
    spaces, warnings, widths_mhz = [], [], set()
    for space in survey.whitespaces:
        inside, edges = _channels_inside(plan, space), f"{space.low_mhz:g}-{space.high_mhz:g} MHz"
        if not inside or not _is_one_run(inside):
            cause = f"the whitespace {edges} is not a run of whole channels of the plan '{plan.name}'"
            raise InputError(cause, f"Correct its edges, or choose another plan with {parameter('plan')}.")
        low_mhz, high_mhz = inside[0].low_hz / 1e6, inside[-1].high_hz / 1e6
        if not _fills(inside, space):
            warnings.append(f"The whitespace {edges} is cut to whole channels: {low_mhz:g}-{high_mhz:g} MHz.")
        spaces.append(SurveyedWhitespace(low_mhz=low_mhz, high_mhz=high_mhz, first_channel=inside[0].number))
        widths_mhz |= {round(channel.width_hz / 1e6, 6) for channel in inside}
    if len(widths_mhz) > 1:
        raise InputError("the whitespaces hold channels of different widths", "Make a survey for each width.")
    step_mhz = widths_mhz.pop() if widths_mhz else survey.step_mhz
    grid = {"whitespaces": tuple(spaces), "step_mhz": step_mhz}
    # The default widths suit channels of 6 MHz.
    grid |= dict.fromkeys({"min_width_mhz", "rated_width_mhz"} - survey.model_fields_set, step_mhz)
    return survey.model_copy(update=grid), warnings


def split_channel_warnings(survey: Survey) -> Iterator[str]:
    """Warn if the default grid lets grants split TV channels, and name a plan that fits the whitespaces."""
    widths_mhz = [space.high_mhz - space.low_mhz for space in survey.whitespaces]
    if "step_mhz" in survey.model_fields_set or max(widths_mhz, default=0) <= survey.min_width_mhz:
        return
    plans = map(load_plan, dict.fromkeys([DEFAULT_PLAN, "eu", *PLANS.names]))
    fitting = (
        plan for plan in plans if all(_fills(_channels_inside(plan, s), s) for s in survey.whitespaces)
    )
    plan = next(fitting, None)
    yield (
        f"Grants will lie on a grid of {survey.step_mhz:g} MHz, and may split TV channels. For whole "
        f"channels by number, give {parameter('plan', plan and plan.name)}. To keep this grid, set step_mhz."
    )


def _channels_inside(plan: ChannelPlan, space: SurveyedWhitespace) -> list[Channel]:
    low_hz, high_hz = space.low_mhz * 1e6 - EDGE_TOLERANCE_HZ, space.high_mhz * 1e6 + EDGE_TOLERANCE_HZ
    return [channel for channel in plan.channels if low_hz <= channel.low_hz and channel.high_hz <= high_hz]


def _fills(channels: list[Channel], space: SurveyedWhitespace) -> bool:
    width_hz = (space.high_mhz - space.low_mhz) * 1e6
    return abs(sum(channel.width_hz for channel in channels) - width_hz) <= 2 * EDGE_TOLERANCE_HZ


def _is_one_run(channels: list[Channel]) -> bool:
    return all(follows(lower, upper) for lower, upper in pairwise(channels))


def follows(lower: Channel, upper: Channel) -> bool:
    """Return whether one channel comes directly after another, in frequency and in number."""
    return lower.adjoins(upper) and upper.number == lower.number + 1
