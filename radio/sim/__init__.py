"""A simulator of the air and of the radios that listen to it.

A `scene` says who is where. `air` holds what is being sent (`sending`) and carries it to an antenna
(`medium`). `radio` passes that through its own `electronics`, behind the same interface as a real one.
"""
