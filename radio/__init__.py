"""Receiving and transmitting samples. Internal.

`interface.Radio` is the one interface to `drivers/` (hardware), `sim/` (the simulator) and `recordings/`.
`sources` opens any of them by name, and `profiles` adds a device's calibration.
"""
