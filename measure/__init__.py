"""Measurements made from samples and scans, and the rules that they are held to. Internal."""
