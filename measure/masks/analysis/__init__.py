"""From samples to a trace."""
