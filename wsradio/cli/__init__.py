"""The command line, a folder for each stage. Commands import heavy libraries inside their functions."""
