"""The detectors: pure functions from spectra to what stands out of the noise."""
