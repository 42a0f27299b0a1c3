"""Received signal strength (RSSI) of the bursts on a control channel, and the senders of beacons.

`acquire` streams a radio into the `meter`, which summarises what `bursts` detects. That uses
`beacon_receiver` for wsradio's own frames and `energy_detector` for any other signal.
"""
