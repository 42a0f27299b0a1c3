"""Simulated annealing with a compiled inner loop."""
