"""Levels of a covariate whose rows lie within one group, or one stretch of time.

Leaving out such a group leaves out the level. Its mean is then never learnt out of sample, and
counts as variance. A stretch can be divided to prevent that, but a user's group cannot.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.notices import InferenceWarning, warn

_FEWEST_ROWS = 5  # a smaller level has no usable estimate, however it is grouped
_PARTS = 4  # more would leave more of a level to learn from, but let neighbouring days leak
_MOST_IN_A_GROUP = 0.7  # share of a level's rows; beyond it the rest are too few to learn from


def _confined_levels(data: TrainingData) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the covariate and the rows of each level that lies mostly in one group.

    If most rows have one value of a numeric covariate, as with a 0/1 flag, the rest are a level.
    So is each value of a number that has at most half as many values as there are stretches.
    """
    if (sampling := data.sampling).groups is None:
        return
    groups = pd.Series(sampling.groups)
    timed = sampling.time is not None and not np.all(sampling.groups == sampling.subjects)
    for j, column in enumerate(data.x.T):
        values = pd.factorize(column, use_na_sentinel=False)[0]
        rest = 1 * (values != np.bincount(values).argmax())
        coded = data.levels[j] or (timed and 3 <= values.max() + 1 <= groups.nunique() / 2)
        for codes in compress([values, rest], [coded, not data.levels[j] and rest.mean() <= 0.5]):
            sizes = np.bincount(codes)
            most = groups.groupby(codes).value_counts().groupby(level=0).max().to_numpy()
            for code in np.flatnonzero((sizes >= _FEWEST_ROWS) & (most > _MOST_IN_A_GROUP * sizes)):
                yield j, np.flatnonzero(codes == code)


def with_levels_divided(data: TrainingData) -> TrainingData:
    """Cut the stretches of time again, at the quartiles of each confined level's dates."""
    stretches, time = data.sampling.groups, data.sampling.time
    if stretches is None or time is None or stretches is data.sampling.subjects:
        return data
    starts = np.zeros(time.max() + 1, dtype=np.int64)  # marks the dates that begin a new part
    for _, rows in _confined_levels(data):
        starts[np.sort(time[rows])[np.arange(1, _PARTS) * len(rows) // _PARTS]] = 1
    return data.with_sampling(groups=pd.factorize(stretches + starts.cumsum()[time], sort=True)[0])


def warn_of_confined_levels(data: TrainingData) -> None:
    """Name the first level that lies mostly in one group, and the covariates of all."""
    if found := list(_confined_levels(data)):
        j, rows = found[0]
        values, labels = np.unique(data.x[rows, j]).tolist(), data.categories[j]
        names = ["missing" if np.isnan(v) else labels[int(v)] if labels else v for v in values]
        others = f", as do those of {len(found) - 1} more levels" * (len(found) > 1)
        message = (
            f"The {len(rows)} rows in which {listed(data.named([j]))} is {listed(names, 3)} lie "
            f"mostly in one group or stretch of time{others}. Such a level's mean cannot be told "
            "from its group's and counts as spread, so its estimates and tests may be far off. "
            "Merge it with another level, or drop the covariate."
        )
        columns = data.named(sorted({j for j, _ in found}))
        warn(InferenceWarning(message, "level in one group", columns))
