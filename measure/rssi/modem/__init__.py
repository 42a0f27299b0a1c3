"""The receiver of our own frames: `channel`, then `sync`, then `demodulate`, joined in `receiver`."""
