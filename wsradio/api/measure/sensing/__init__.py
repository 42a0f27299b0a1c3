"""The parts of `sense` and `watch`."""
