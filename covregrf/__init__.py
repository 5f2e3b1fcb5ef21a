"""Estimate how a covariance matrix changes with covariates."""

import importlib as _importlib

from covregrf._covreg import CovReg as CovReg
from covregrf._forest import CovRegRF as CovRegRF
from covregrf._importance import variable_importance as variable_importance
from covregrf._likelihood import LikelihoodForest as LikelihoodForest
from covregrf._pooled import PooledCovariance as PooledCovariance
from covregrf._regions import PredictionRegion as PredictionRegion
from covregrf._significance import SignificanceResult as SignificanceResult
from covregrf._significance import significance_test as significance_test
from covregrf._tables import read_table as read_table


def __getattr__(name: str) -> object:
    """Import a public module on first use, so that ``import covregrf`` need not load matplotlib."""
    if name in ("datasets", "metrics", "plots", "simulation"):
        return _importlib.import_module(f"covregrf.{name}")
    raise AttributeError(f"module 'covregrf' has no attribute {name!r}")
