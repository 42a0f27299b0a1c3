"""How large a site may be. A survey becomes a problem, so the two have the same limits."""

MAX_APS = 100_000
MAX_WHITESPACES = 500
MAX_APS_TIMES_WHITESPACES = 5_000_000
MAX_CONFLICTS = 5_000_000
"""Over all whitespaces together."""
MAX_RADIOS = 64
"""Of one AP."""
MAX_ID_CHARACTERS = 200
