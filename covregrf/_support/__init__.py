"""Helpers that know nothing of any estimator."""
