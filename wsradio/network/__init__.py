"""The running network. Internal.

The controller, the agent and the client are state machines: events and the time go in through `handle`,
actions come out of `poll`, and `wake_s` says when to poll next. Each has a runner that gives it sockets,
radios and threads, and `virtual` runs any number of them on a virtual clock.
"""
