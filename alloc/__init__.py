"""Sharing whitespaces among access points. Internal."""
