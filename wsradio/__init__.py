"""An SDR front end and measurement toolkit for TV white space."""
