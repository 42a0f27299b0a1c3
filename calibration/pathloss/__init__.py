"""The path-loss model, and its fit to tables of readings or to a survey with two radios.

Start at `calibrate.fit_tables`. It reads with `columns` and `tables`, fits with `fit` and `regression`, and
checks the fit with `diagnostics` and `references`. `survey` and `sounder` measure a table of readings.
"""
