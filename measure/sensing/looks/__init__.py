"""From a radio to what the detectors saw at each tuning."""
