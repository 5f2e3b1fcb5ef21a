"""Estimate how a covariance matrix changes with covariates."""

import importlib as _importlib

from covregrf import _moved as _moved
from covregrf._analyze.files.table import read_table as read_table
from covregrf._estimators.covreg import CovReg as CovReg
from covregrf._estimators.covregrf import CovRegRF as CovRegRF
from covregrf._estimators.pooled import PooledCovariance as PooledCovariance
from covregrf._inference.effects.tables import effect_table as effect_table
from covregrf._inference.effects.tables import subgroup_table as subgroup_table
from covregrf._inference.importance import variable_importance as variable_importance
from covregrf._inference.regions import PredictionRegion as PredictionRegion
from covregrf._inference.significance import SignificanceResult as SignificanceResult
from covregrf._inference.significance import significance_test as significance_test
from covregrf._likelihood.forest import LikelihoodForest as LikelihoodForest


def __getattr__(name: str) -> object:
    """Import a public module on first use, so that ``import covregrf`` need not load matplotlib."""
    if name in ("datasets", "metrics", "plots", "simulation"):
        return _importlib.import_module(f"covregrf.{name}")
    raise AttributeError(f"module 'covregrf' has no attribute {name!r}")
