"""From a plan to commands, with break before make."""
