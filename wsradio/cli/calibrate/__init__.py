"""From measurements to device profiles and path-loss models."""
