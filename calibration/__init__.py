"""Device profiles, path-loss models and the paper's design rules. Internal."""
