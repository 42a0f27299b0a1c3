"""From tables as people keep them to readings."""
