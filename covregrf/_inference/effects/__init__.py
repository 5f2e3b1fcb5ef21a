"""Intervals for how correlations and standard deviations change, from one fitted forest."""
