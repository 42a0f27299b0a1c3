"""From samples and scans to measurements."""
