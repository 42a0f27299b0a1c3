"""Spectrum allocation: sharing whitespaces among access points (APs). Internal.

`solve.solve` turns a `problem.Problem` into a `result.Allocation`. Equations, algorithms and sections that
this package cites are those of "the paper": Deb, Srinivasan and Maheswari, *Dynamic Spectrum Access in DTV
Whitespaces: Design Rules, Architecture and Algorithms* (2009). docs/paper.md lists where we depart from it.

The paper's abbreviations are used too:

- PF-WSA, CM-WSA: white space allocation for proportional fairness, and for capacity maximisation.
- ASE: aggregate spectral efficiency, the mean bit/s/Hz of an AP's clients.
- CCI: co-channel interference. The grants of two APs that conflict must not overlap.
- ACI: adjacent-channel interference. Two grants of one AP must be a guard band apart.
- MSW, OSW: the minimum and the operating (maximum) spectrum width of a grant.
"""
