"""Pictures of results. Internal."""
