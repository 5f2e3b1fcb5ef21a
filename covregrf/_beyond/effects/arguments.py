"""Check the arguments that the tables share."""

from numbers import Real

import numpy as np
import pandas as pd

from covregrf._beyond.effects.aliasing import independent
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._estimators.access import training_data


def checked_data(model: LikelihoodForest, level: float, partial: bool) -> TrainingData:
    """Return the model's training data, once the model, the level and the flag are right."""
    if not isinstance(model, LikelihoodForest):
        raise TypeError(
            f"Intervals need a fitted LikelihoodForest, not {type(model).__name__}. "
            "Use LikelihoodForest().fit(X, Y)."
        )
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    if not isinstance(partial, bool | np.bool_):
        raise ValueError(f"partial must be True or False, not {partial!r}.")
    data = training_data(model)
    if partial:
        _refuse_collinear(data)
    return data


def _refuse_collinear(data: TrainingData) -> None:
    """Partial correlations need an inverse, which shares of a whole, for one, do not have."""
    y = data.y[~np.isnan(data.y).any(axis=1)]
    if len(y) > y.shape[1] > 2:
        kept = independent(y - y.mean(axis=0))
        if repeats := [name for j, name in enumerate(data.responses) if j not in kept]:
            raise ValueError(
                "There are no partial correlations, because the other responses determine "
                f"{listed(repeats)}. Fit again without that."
            )


def covariate_positions(data: TrainingData, keys: object) -> list[int]:
    """Find one covariate or several different ones, by name or position."""
    positions = data.find(keys)
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"Name at least one covariate, and none twice; got {keys!r}.")
    return positions


def some_numbers(name: str, values: object, meaning: str) -> np.ndarray:
    """Return a list of at least one number as an array."""
    items = list(values) if pd.api.types.is_list_like(values) else []  # type: ignore[call-overload]
    if not items or not all(isinstance(item, Real) and item == item for item in items):
        raise ValueError(f"{name} must be {meaning} as a list of numbers, not {values!r}.")
    return np.array(items, dtype=float)
