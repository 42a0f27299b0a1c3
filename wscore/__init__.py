"""What every package shares: units, errors, argument checks, results, the clock, and files. Internal."""
