"""Drivers for real radios.

Each open radio is driven by its own worker process. Vendors' libraries can hang or crash when a cable is
pulled, and only a process can be killed. The worker also keeps reading the radio while the caller computes.
If the caller is killed, the worker switches off the transmitter and the bias tee before it exits.

    In the caller:  hardware -> process
    In the worker:  worker -> receive_buffer -> a `driver.Driver`: rtlsdr, rtltcp or soapy

Both sides import `address` and `faults`. `diagnosis` and `usb` find out why a radio does not work.
How each device differs from its interface is in `rtltcp_servers`, `soapy_quirks` and `soapy_lime`.
"""
