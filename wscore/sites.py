"""The limits on the size of a site, the default limits on a grant, and the type of a position.

A survey becomes an allocation problem, so both share these.
"""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

MAX_APS = 100_000
MAX_WHITESPACES = 500
MAX_APS_TIMES_WHITESPACES = 5_000_000
MAX_CONFLICTS = 5_000_000
"""Summed over all whitespaces."""
MAX_RADIOS = 64
"""For one access point."""
MAX_ID_CHARACTERS = 200

# The first three are the paper's b_m, B_m and Δ_ACI.
DEFAULT_MIN_WIDTH_MHZ = 6.0
DEFAULT_MAX_WIDTH_MHZ = 40.0
DEFAULT_GUARD_MHZ = 20.0
DEFAULT_STEP_MHZ = 1.0


def _with_height(given: Any) -> Any:
    return (*given, 0.0) if isinstance(given, list | tuple) and len(given) == 2 else given


Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = Annotated[tuple[Metres, Metres, Metres], BeforeValidator(_with_height)]
"""`[x, y]` or `[x, y, z]` in metres. A missing height is 0."""
