"""Estimate how a covariance matrix changes with covariates."""

import importlib as _importlib
import typing as _typing

from covregrf import _released as _released

__version__ = "0.4.0"

# Each name is imported on first use, so that the command can answer before NumPy has loaded.
_MODULES = ("datasets", "metrics", "plots", "report", "simulation")
_HOMES = {
    "CovReg": "_paper.covreg",
    "CovRegRF": "_paper.forest",
    "DataWarning": "_support.notices",
    "DependenceWarning": "_support.notices",
    "InferenceWarning": "_support.notices",
    "LikelihoodForest": "_beyond.likelihood.forest",
    "PooledCovariance": "_paper.pooled",
    "PredictionRegion": "_estimators.regions",
    "SignificanceResult": "_significance.result",
    "Study": "_study.design",
    "StudyResults": "_study.results",
    "curve_table": "_beyond.effects.curves",
    "effect_table": "_beyond.effects.tables",
    "profile_table": "_beyond.effects.profiles",
    "read_table": "_analyze.files.table",
    "significance_test": "_significance.dispatch",
    "subgroup_table": "_beyond.effects.tables",
    "variable_importance": "_paper.importance",
}

if _typing.TYPE_CHECKING:  # the same names, for editors and type checkers
    from covregrf._analyze.files.table import read_table as read_table
    from covregrf._beyond.effects.curves import curve_table as curve_table
    from covregrf._beyond.effects.profiles import profile_table as profile_table
    from covregrf._beyond.effects.tables import effect_table as effect_table
    from covregrf._beyond.effects.tables import subgroup_table as subgroup_table
    from covregrf._beyond.likelihood.forest import LikelihoodForest as LikelihoodForest
    from covregrf._estimators.regions import PredictionRegion as PredictionRegion
    from covregrf._paper.covreg import CovReg as CovReg
    from covregrf._paper.forest import CovRegRF as CovRegRF
    from covregrf._paper.importance import variable_importance as variable_importance
    from covregrf._paper.pooled import PooledCovariance as PooledCovariance
    from covregrf._significance.dispatch import significance_test as significance_test
    from covregrf._significance.result import SignificanceResult as SignificanceResult
    from covregrf._study.design import Study as Study
    from covregrf._study.results import StudyResults as StudyResults
    from covregrf._support.notices import DataWarning as DataWarning
    from covregrf._support.notices import DependenceWarning as DependenceWarning
    from covregrf._support.notices import InferenceWarning as InferenceWarning
else:
    __all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"covregrf.{name}")
    if name in _HOMES:
        return getattr(_importlib.import_module(f"covregrf.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'covregrf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES, *_HOMES})
