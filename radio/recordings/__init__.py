"""I/Q recordings. `opening` recognises a file, a format's module reads it, and `playback` plays it."""
