"""Correlations and log standard deviations at chosen values of some covariates."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from covregrf._beyond.effects import arguments
from covregrf._beyond.effects.design import BINS, numbers
from covregrf._beyond.effects.doubts import warn_of_doubts
from covregrf._beyond.effects.holes import FEWEST_ROWS, Observed
from covregrf._beyond.effects.projection import Layout
from covregrf._beyond.effects.scores import Scores, pvalues
from covregrf._beyond.effects.splines import supported, surface
from covregrf._beyond.effects.tables import bounded, insert_labels
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._estimators.access import training_data
from covregrf._support.notices import InferenceWarning, warn

_MOST_NUMBERS = 3  # in a profile: with more, few rows lie near any point
_MOST_GRADES = 10  # an ordered category with more levels is smoothed over, like a number


def profile_table(
    model: LikelihoodForest,
    at: Mapping[Hashable, Any] | pd.DataFrame,
    reference: Mapping[Hashable, Any] | None = None,
    level: float = 0.95,
    *,
    partial: bool = False,
) -> pd.DataFrame:
    """Estimate each correlation and log standard deviation at a profile, such as a woman of 60.

    The estimate is the average, over the rows with that profile, of the quantity given all the
    covariates. Those that the profile does not set vary as they do among such rows. Categories,
    and numbers with at most four values, choose the rows. Other numbers are smoothed over, so one
    of them gives the point of `curve_table`, and a step or a narrow peak is rounded off. The
    intervals follow the fit's groups, time and weights.

    Parameters
    ----------
    model : fitted LikelihoodForest
    at : dict or DataFrame
        The values of some covariates, up to three of them numeric. A data frame holds a profile in
        each row, and a missing value there leaves that covariate unset.
    reference : dict, optional
        A profile to subtract from each of `at`. It may set other covariates, or none.
    level : float
        Coverage of each interval on its own.
    partial : bool
        Give partial correlations, each pair's given all other responses, in place of correlations.

    Returns
    -------
    DataFrame
        A row for each profile and quantity. The columns are those of `at` (with "_" added to a name
        that is taken); ``quantity``, ``response_1``, ``response_2``, ``estimate``, ``se``,
        ``lower`` and ``upper``, as in `effect_table`; and with a reference, ``pvalue``. A profile
        with too few rows near it gets NaN and an `InferenceWarning`.

    Examples
    --------
    >>> from covregrf import LikelihoodForest, profile_table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(q=2).sample(300, random_state=0)
    >>> model = LikelihoodForest(50, random_state=0).fit(X, Y)
    >>> table = profile_table(model, {"x1": 1, "x2": 0}, reference={"x1": -1, "x2": 0})
    >>> table[["x1", "x2", "quantity"]]
       x1  x2     quantity
    0   1   0  correlation
    1   1   0       log_sd
    2   1   0       log_sd
    """
    data = arguments.checked_data(model, level, partial)
    frame = at if isinstance(at, pd.DataFrame) else _one_row("at", at)
    profiles, q = _read(data, frame), len(data.responses)
    base = None
    if reference is not None:
        (other,) = _read(data, _one_row("reference", reference))
        base = _Fit(model, partial, [other])
    found = np.full((3, len(frame), q * (q + 1) // 2), np.nan)
    near = np.zeros(len(frame), dtype=bool)
    for cell in dict.fromkeys(profile.cell for profile in profiles):
        places = np.flatnonzero([profile.cell == cell for profile in profiles])
        fit = _Fit(model, partial, [profiles[place] for place in places])
        if fit.near.any() and (base is None or base.near.all()):
            near[places] = fit.near
            found[:, places[fit.near]] = fit.found if base is None else fit.less(base)
    table = Scores.of(model, partial).table(found, level)
    if base is not None:
        table["pvalue"] = np.where(near[table.index], pvalues(table), np.nan)
    if not near.all():
        far = frame[~near] if base is None or base.near.all() else _one_row("reference", reference)
        text = (
            f"Too few rows lie near {listed(far.to_dict('records'))}, so the estimates are NaN. "
            "Set fewer covariates, or choose values that occur together in the data."
        )
        warn(InferenceWarning(text, "far profiles", far.columns))
    warn_of_doubts(model, table[near[table.index]])
    labels = {name: column.array[table.index] for name, column in frame.items()}
    return insert_labels(bounded(table, 1 if base is None else 2), labels)


class _Profile(NamedTuple):
    levels: tuple[tuple[int, float], ...]  # the positions and values that choose its rows
    axes: tuple[int, ...]  # the positions that are smoothed over
    point: tuple[float, ...]  # their values

    @property
    def cell(self) -> Hashable:
        """What profiles have in common if one regression serves them."""
        return self.levels, self.axes


def _one_row(name: str, profile: Any) -> pd.DataFrame:
    values = [v for _, v in profile.items()] if isinstance(profile, Mapping | pd.Series) else [None]
    if any(not isinstance(value, Hashable) or pd.isna(value) for value in values):
        raise ValueError(
            f"{name} must be a dict with one value for each of some covariates, not {profile!r}. "
            "For several profiles, pass a data frame as at."
        )
    return pd.DataFrame([dict(profile)])


def _read(data: TrainingData, frame: pd.DataFrame) -> list[_Profile]:
    """Check and encode the profile in each row."""
    if not len(frame):
        raise ValueError("at has no rows. Give a row for each profile.")
    positions = arguments.covariate_positions(data, list(frame)) if frame.shape[1] else []
    profiles: list[tuple[dict[int, float], dict[int, float]]] = [({}, {}) for _ in frame.index]
    for j, (_, column) in sorted(zip(positions, frame.items(), strict=True)):
        name, labels = listed([data.covariates[j]]), data.orders[j] or data.categories[j]
        count = len(np.unique(data.x[~np.isnan(data.x[:, j]), j]))
        smooth = count > BINS if labels is None else data.ordered[j] and count > _MOST_GRADES
        for (levels, axes), value, absent in zip(profiles, column, column.isna(), strict=True):
            if absent:
                continue
            if labels is None and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise ValueError(f"{name} is numeric, so a profile cannot set it to {value!r}.")
            if labels is not None and value not in labels:
                raise ValueError(f"{name} has no level {value!r}. Its levels are {listed(labels)}.")
            (axes if smooth else levels)[j] = value if labels is None else labels.index(value)
    if len(most := max((axes for _, axes in profiles), key=len)) > _MOST_NUMBERS:
        raise ValueError(
            f"A profile can set at most {_MOST_NUMBERS} numeric covariates, not "
            f"{listed(data.named(list(most)))}: too few rows lie near it. Leave some unset."
        )
    return [_Profile((*levels.items(),), (*axes,), (*axes.values(),)) for levels, axes in profiles]


class _Fit:
    """The regression for profiles of one cell, and its results for those with rows ``near``."""

    def __init__(self, model: LikelihoodForest, partial: bool, profiles: list[_Profile]) -> None:
        data, (levels, axes, _) = training_data(model), profiles[0]
        x = np.array([numbers(data, j) for j in axes]).reshape(len(axes), len(data)).T
        self._model, self._partial, self.rows = model, partial, ~np.isnan(x).any(axis=1)
        for j, value in levels:
            self.rows &= numbers(data, j) == value
        self.near = np.zeros(len(profiles), dtype=bool)
        if self.rows.sum() < FEWEST_ROWS * max(len(axes), 1):
            return
        scores, x = Scores.of(model, partial, self.rows), x[self.rows]
        points = np.array([profile.point for profile in profiles], dtype=float)
        self.near = supported(x, scores.data, points)
        self.profiles = [each for each, near in zip(profiles, self.near, strict=True) if near]
        if self.profiles:
            observed = Observed(scores.data, surface(x, scores.data, points[self.near]))
            self.projection, self.found = observed.whole, scores.estimates(observed)
            pairs = self.found[0, :, : -len(data.responses)]
            pairs.clip(-1, 1, out=pairs)

    def less(self, base: "_Fit") -> np.ndarray:
        """Return the estimates, errors and degrees of freedom of the differences from ``base``.

        The two fits may share rows, groups or dates, so the errors come from one regression on both
        designs D, with weights W and both penalties S. If the difference has the loads W D c, it
        is that regression's target (D'W D + S) c.
        """
        found = np.zeros_like(self.found)
        apart = np.array([each != base.profiles[0] for each in self.profiles])
        found[0, apart], found[2] = self.found[0, apart] - base.found[0], 1
        if not apart.any():
            return found
        rows = self.rows | base.rows
        scores = Scores.of(self._model, self._partial, rows)
        weights = scores.data.sampling.weigh(np.ones(rows.sum()))[:, None]
        designs, combinations = [], []
        for fit in (self, base):
            own, inside = fit.projection, fit.rows[rows]
            designs.append(np.zeros((len(weights), own.design.shape[1])))
            designs[-1][inside] = own.design
            combinations.append(np.linalg.lstsq(weights[inside] * own.design, own.loads)[0])
        design = np.hstack(designs)
        roughness = linalg.block_diag(self.projection.roughness, base.projection.roughness)
        c = np.vstack([combinations[0][:, apart], -combinations[1].repeat(apart.sum(), axis=1)])
        targets = (design.T @ (weights * design) + roughness.T @ roughness) @ c
        joint = scores.estimates(Observed(scores.data, Layout(design, targets, roughness)))
        found[1:, apart] = joint[1:]
        unknown = np.isnan(found[0]) | np.isinf(found[1])
        found[:, unknown] = [[np.nan], [np.inf], [1]]
        return found
