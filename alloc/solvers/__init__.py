"""From a grid to spans and a bound. `methods` says which solver runs when."""
