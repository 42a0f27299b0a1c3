"""The solvers, which turn a grid into spans or an upper bound. `methods` says which runs when."""
