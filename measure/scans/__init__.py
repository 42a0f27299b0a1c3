"""Scan files: spectra that another program or instrument measured, and the TV channels in them.

`formats` reads a file into a `scan`. `verdict` splits that into `channels`, estimates the `noise_floor`
and looks for `signals`.
"""
