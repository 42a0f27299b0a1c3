"""The whole loop on a simulated office."""
