"""Changing an allocation that is already on the air as little as can be."""
