"""Deciding what is in each channel from levels alone."""
