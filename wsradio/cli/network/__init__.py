"""From grants to radios on the air: running a network."""
