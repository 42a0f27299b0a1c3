"""What goes on the air: the signal of each kind of emitter, and what an amplifier makes of it."""
