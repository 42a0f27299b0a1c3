"""The controller, its agents and the bus between them."""
