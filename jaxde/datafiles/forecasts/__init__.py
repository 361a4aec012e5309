"""Ensemble forecasts: each layout read into issues, and those fitted to a case's steps."""
