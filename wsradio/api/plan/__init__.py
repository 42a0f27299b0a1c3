"""From models to guard bands, allocation problems and grants."""
