"""From carriers, prefixes and raised cells to the signals that they belong to."""
