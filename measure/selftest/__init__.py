"""The self-test of a receiver, which needs no other equipment.

`run` calls the checks of `stream`, `gain` and `spectrum` in order. `report` is what is saved.
"""
