"""Taking readings with a transmitter and a receiver."""
