"""The radio interface and all that stands behind it: drivers, simulator, recordings. Internal."""
