"""A running white space network: one controller, an agent at each access point, and clients. Internal.

`controller`, `agent` and `client` are state machines that read no clock and open no socket. Events and the
time go in through `handle`, actions come out of `poll`, and `wake_s` says when to poll next. Each has a
runner that connects it to the `bus` and the radios in real time. `virtual_time` runs the same state machines
on a virtual clock, for the `demo` and the fault tests. docs/protocol.md has the safety argument.
"""
