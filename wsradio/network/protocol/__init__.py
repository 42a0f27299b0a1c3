"""What all parties agree on: messages on the bus, frames on the air, and when each may speak."""
