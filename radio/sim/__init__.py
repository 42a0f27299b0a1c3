"""A simulator of transmitters, propagation and receivers, at the level of I/Q samples.

A `scene` lists the emitters and radios. `air` adds up the `signals` that reach an antenna, each through its
path from `propagation`, and `downconvert` brings them to the receiver's frequency and rate. `radio` passes
the sum through the `frontend` of one of the `models`. What the radios transmit is kept in a `burst_log`.
"""
