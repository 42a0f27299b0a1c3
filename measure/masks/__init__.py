"""Spectral masks: from samples or an analyser's trace to a verdict on a transmitter."""
