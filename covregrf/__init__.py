"""Estimate how a covariance matrix changes with covariates."""
