"""Signal processing that every measurement shares: spectra, noise estimates and detection thresholds."""
