"""The command line. A module holds a command's options and its printed report, and calls `wsradio.api`.

The help imports every command, so heavy libraries are imported inside functions.
"""
