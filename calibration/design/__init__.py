"""The paper's Design Rules 1 and 2: the power, bandwidth and guard band that a spectral mask allows."""
