"""The receiver of our own frames: `channel` resamples, `sync` finds, `demodulate` reads, `receiver` weighs."""
