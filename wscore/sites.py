"""How large a site may be. A survey becomes a problem, so the two have the same limits."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

MAX_APS = 100_000
MAX_WHITESPACES = 500
MAX_APS_TIMES_WHITESPACES = 5_000_000
MAX_CONFLICTS = 5_000_000
"""Over all whitespaces together."""
MAX_RADIOS = 64
"""Of one AP."""
MAX_ID_CHARACTERS = 200


def _with_height(given: Any) -> Any:
    return (*given, 0.0) if isinstance(given, list | tuple) and len(given) == 2 else given


Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = Annotated[tuple[Metres, Metres, Metres], BeforeValidator(_with_height)]
