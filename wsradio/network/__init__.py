"""The running network. Internal.

`controller`, `agent` and `client` are state machines: events and the time go in through `handle`, actions
come out of `poll`, and `wake_s` says when to poll next. Each has a runner that gives it the `bus`, `radios`
and threads, and `running.virtual` runs any number of them on a virtual clock. All read one `site` and speak
one `protocol`. Only the controller asks the `database`.
"""
