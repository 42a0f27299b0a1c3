"""The two ways to run a state machine: on threads in real time, or in virtual time."""
