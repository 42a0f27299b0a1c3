"""The process that owns a radio, whatever its make, and the caller's link to it."""
