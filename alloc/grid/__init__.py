"""The problem as the solvers see it: cells of spectrum, who holds them, and cliques that must share them."""
