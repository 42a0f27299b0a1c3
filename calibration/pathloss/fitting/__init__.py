"""From readings to a model, its intervals, its errors and what is wrong with it."""
