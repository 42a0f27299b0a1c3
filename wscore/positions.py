"""A place on a site, as scenes and surveys give it: `[x, y]` or `[x, y, z]` in metres."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def _with_height(given: Any) -> Any:
    return (*given, 0.0) if isinstance(given, list | tuple) and len(given) == 2 else given


Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = Annotated[tuple[Metres, Metres, Metres], BeforeValidator(_with_height)]
