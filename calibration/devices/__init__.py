"""Bench procedures that make device profiles."""
