"""Spectrum allocation: sharing whitespaces among access points (APs). Internal.

`solve.solve` turns a `problem.Problem` into a `result.Allocation`. Equations, algorithms and sections that
this package cites are those of "the paper": Deb, Srinivasan and Maheswari, *Dynamic Spectrum Access in DTV
Whitespaces: Design Rules, Architecture and Algorithms* (2009). docs/paper.md lists where we depart from it.
"""
