"""Deciding what is in each TV channel."""
