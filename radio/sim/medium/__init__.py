"""Between two antennas: what is on the air, what the path does to it, and the samples that arrive."""
