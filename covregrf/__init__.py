"""Estimate how a covariance matrix changes with covariates."""

from covregrf._covreg import CovReg as CovReg
from covregrf._pooled import PooledCovariance as PooledCovariance
from covregrf._forest import CovRegRF as CovRegRF
from covregrf._importance import variable_importance as variable_importance
from covregrf._regions import PredictionRegion as PredictionRegion
from covregrf._tables import read_table as read_table
