"""What every package shares: units, errors, argument checks, the clock, and file reading. Internal."""
