"""Releases decided from ensemble forecasts: one plan, and a past flood decided plan by plan."""
