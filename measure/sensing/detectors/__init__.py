"""The detectors: pure functions of one tuning's spectrum, each with a stated false-alarm probability."""
