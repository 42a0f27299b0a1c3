"""The parts of `plan-site`: reading what a planner has, making a survey of it, and writing the plan.

`wsradio.api.plan_site` joins them. The arithmetic is in `calibration.extrapolation` and `alloc`.
"""
