"""The plots of results. Each module has `draw(figure, result)`, and `figure.py` chooses the module."""
