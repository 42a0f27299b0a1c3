"""Spectrum sensing from I/Q samples. `sweep.sense_radio` is where it starts."""
