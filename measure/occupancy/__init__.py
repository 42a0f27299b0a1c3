"""Sweeps over time: how long each channel was free, and the spectrum's history."""
