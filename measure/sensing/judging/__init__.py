"""From what the detectors saw to a verdict on each channel."""
