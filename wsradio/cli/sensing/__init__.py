"""The screens and output files of `sense`."""
