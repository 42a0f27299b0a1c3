"""What every package shares: units, errors, the clock, and reading and writing users' files. Internal."""
