"""The signals that wsradio transmits: test signals, and the control channel's beacon."""
