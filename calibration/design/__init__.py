"""Design Rules 1 and 2: what a spectral mask means for power, bandwidth and guard bands."""
