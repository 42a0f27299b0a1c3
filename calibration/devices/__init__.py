"""Bench measurements that fill a radio's profile: level, clock error, noise floor, spurs and output power."""
