"""Estimate how a covariance matrix changes with covariates."""

from covregrf._pooled import PooledCovariance as PooledCovariance
