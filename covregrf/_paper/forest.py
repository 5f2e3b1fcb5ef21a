"""Section 2.1: grow the forest, and estimate from out-of-bag neighbours (Algorithm 1).

A tree grows on 63.2% of the rows, and splits as `distances` describes. Let ``c_i`` count the trees
that left row i out and put it in the leaf of x. The estimate at x is the bag's sample covariance,
``sum_i c_i (y_i - m)(y_i - m)' / (sum_i c_i - 1)``, where m is the mean under those counts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from covregrf._data.dependence import warn_of_dependence
from covregrf._data.inputs import check_integer, listed
from covregrf._data.training import TrainingData
from covregrf._engine.layout import Rules
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import (
    AGGREGATIONS,
    Forest,
    check_memory,
    draw_seeds,
    estimates,
    forest_sums,
    grow_forest,
    ladder,
    neighbour_counts,
    require_estimates,
    too_few_neighbours,
)
from covregrf._estimators.access import training_data
from covregrf._estimators.forest_base import BaseForest, growing_rules, rows_to_split
from covregrf._paper import distances, tuning
from covregrf._support.matrices import from_upper
from covregrf._support.notices import DataWarning, InferenceWarning, warn
from covregrf._support.progress import progress

_MANY_LEVELS = 10  # with more, a node tries only a tiny share of their partitions


class CovRegRF(BaseForest):
    """Covariance regression with random forests (Alakus, Larocque and Labbe, 2023).

    Trees split where the children's covariance matrices differ most. A row's estimate is the
    covariance of the out-of-bag rows that share its leaves. The defaults are the paper's.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : int, optional
        Covariates tried at a node (the paper's mtry). None is ``ceil(p / 3)``.
    nsplit : int, optional
        Cut points tried on a covariate. None is ``max(round(n / 50), 10)``.
    nodesize : int or list of int, optional
        A node splits while it has at least twice this many in-bag rows. None tunes it over the
        paper's ladder, and a list over that list.
    aggregation : {"bop_oob", "bop_inbag", "mean_oob", "mean_inbag"}
        Pool the leaves' rows into one bag of observations ("bop") or average the trees' own
        estimates ("mean"), from out-of-bag or in-bag rows. Tuning always uses "bop_oob".
    random_state : int or NumPy generator, optional
    n_jobs : int
        Threads; -1 is all cores. Results are identical for every value.
    split_weights : {"frobenius", "variances", "covariances"} or array of shape (q, q), optional
        The weight of each entry of the upper triangle in the squared splitting distance. None
        weighs them equally, as the paper does.
    keep_ladder : bool
        Keep the trees of every nodesize tried, for `predict_variant`. It doubles the model's size.
    distance : {"euclidean", "log-euclidean", "bhattacharyya", "kl"} or function
        The d of the split criterion ``sqrt(nL nR) d(A, B)``; the first is the paper's. A function
        ``f(A, B)`` returns d, not its square, and must be one that Numba can compile. A and B are
        the left and right child's covariances, each moved a tenth of the way to the parent's.
        A pickle holds only the function's name, so define it before loading, or use cloudpickle.

    Attributes
    ----------
    oob_covariances_ : ndarray of shape (n, q, q)
        Each training row's estimate from the trees that left it out. NaN, with a warning, in rows
        that have a missing response or too few neighbours.
    oob_means_ : ndarray of shape (n, q)
        Likewise.
    max_features_, nsplit_, nodesize_ : int
        What the fit used.
    nodesize_path_ : DataFrame
        Each ``nodesize`` tried, and ``mad``: the mean absolute difference between its out-of-bag
        estimates and those of the next larger one (NaN for the largest).

    References
    ----------
    C. Alakus, D. Larocque and A. Labbe (2023). Covariance regression with random forests.
    *BMC Bioinformatics* 24, 258.

    Examples
    --------
    In DGP1 the second response varies most where the covariate is low.

    >>> from covregrf import CovRegRF, simulation
    >>> X, Y, _, _ = simulation.dgp1().sample(500, random_state=0)
    >>> model = CovRegRF(random_state=0).fit(X, Y)
    >>> low, high = model.predict([[-0.8], [0.8]])
    >>> print(low.shape, low[1, 1] > high[1, 1])
    (2, 2) True
    """

    distance: Any = "euclidean"  # that of models pickled before there was a choice

    def __init__(
        self,
        n_estimators: int = 1000,
        max_features: int | None = None,
        nsplit: int | None = None,
        nodesize: int | Sequence[int] | None = None,
        aggregation: str = "bop_oob",
        random_state: Any = None,
        n_jobs: int | None = -1,
        split_weights: Any = None,
        keep_ladder: bool = False,
        distance: Any = "euclidean",
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.nsplit = nsplit
        self.nodesize = nodesize
        self.aggregation = aggregation
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.split_weights = split_weights
        self.keep_ladder = keep_ladder
        self.distance = distance

    def predict_variant(
        self, X: Any, nodesize: int | None = None, aggregation: str | None = None
    ) -> np.ndarray:
        """Predict with another nodesize or aggregation, from the trees already grown.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
        nodesize : int, optional
            One of ``nodesize_path_``; any but ``nodesize_`` needs ``keep_ladder=True``.
        aggregation : str, optional

        Returns
        -------
        ndarray of shape (m, q, q)
        """
        variant = {"nodesize": nodesize, "aggregation": aggregation}
        return self._from_estimates(self._encode(X), lambda _, found, __: [found], **variant)[0]

    def _min_rows(self, q: int) -> int:
        return rows_to_split(q + 1)

    def _defaults(self, n: int, p: int, q: int) -> tuple[int, int, list[int]]:
        return -(-p // 3), max(round(n / 50), 10), ladder(n, q)

    def _sample(self) -> EngineData:
        return EngineData(self._data, self._data.y - self._centre)

    def _screen_and_learn(self, data: TrainingData) -> None:
        warn_of_dependence(data)
        if many := data.named(np.flatnonzero(data.ordered & (data.levels > _MANY_LEVELS)).tolist()):
            message = (
                f"CovRegRF ignores the order of the many levels of {listed(many)}, which costs "
                "accuracy. Pass their codes (.cat.codes) or values, or use LikelihoodForest."
            )
            warn(DataWarning(message, "ignored order", many))
        super()._screen_and_learn(data)

    def _fit(self, data: TrainingData) -> None:
        self._centre = np.median(data.y, axis=0)
        self._aggregation = _check_aggregation(self.aggregation)
        count, sizes = check_integer("n_estimators", self.n_estimators, 1), self._nodesizes()
        halves = tuning.shared_forests(sizes)
        rules = [paper_rules(self, half[0]) for half in halves]
        total = count * len(halves)
        check_memory(data, rules[0], total, len(halves[0]), self.n_jobs)
        sample, q = self._sample(), data.y.shape[1]
        seeds = draw_seeds(np.random.default_rng(self._seed), 2, count)
        self._forests: dict[int, Forest] = {}
        oob: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        with progress(total, "Growing trees") as bar, distances.explaining(self.distance):
            for i, half in enumerate(halves):
                forest, sums = grow_forest(sample, rules[i], seeds[i], half, self.n_jobs, bar)
                for size, rung in zip(half, sums, strict=True):
                    self._forests[size] = forest
                    oob[size] = estimates(rung, q, weighted=sample.weighted)

        by_size = [oob[size][1] for size in sizes]
        self.nodesize_, self.nodesize_path_ = tuning.choose(sizes, by_size, data.sampling)
        forest = self._forests[self.nodesize_]
        if not self.keep_ladder:
            self._forests = {self.nodesize_: forest}
        means, triangles = oob[self.nodesize_]
        if self._aggregation != "bop_oob":
            sums = forest_sums(
                sample, forest, None, [self.nodesize_], self.n_jobs, self._aggregation
            )
            means, triangles = estimates(sums[0], q, self._aggregation, sample.weighted)
        if problem := too_few_neighbours(triangles):
            warn(InferenceWarning(f"oob_covariances_ holds NaN: {problem}", "too few neighbours"))
        self.oob_means_ = data.spread(means + self._centre)
        self.oob_covariances_ = data.spread(from_upper(triangles, q))

    def _predict(
        self, x: np.ndarray, nodesize: int | None = None, aggregation: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        nodesize = self.nodesize_ if nodesize is None else nodesize
        aggregation = self._aggregation if aggregation is None else _check_aggregation(aggregation)
        if nodesize not in self._forests:
            raise ValueError(
                f"This model has trees for nodesize {listed(sorted(self._forests), 30)}, not "
                f"{nodesize!r}. Fit with keep_ladder=True to keep every size tried."
            )
        sample, q = self._sample(), len(self._data.responses)
        sums = forest_sums(sample, self._forests[nodesize], x, [nodesize], self.n_jobs, aggregation)
        means, triangles = estimates(sums[0], q, aggregation, sample.weighted)
        require_estimates(triangles)
        return means + self._centre, from_upper(triangles, q)

    def _neighbours(self, x: np.ndarray) -> sparse.csr_array:
        inbag, _ = AGGREGATIONS[self._aggregation]
        forest = self._forests[self.nodesize_]
        return neighbour_counts(self._sample(), forest, x, self.nodesize_, inbag)


def paper_rules(forest: CovRegRF, nodesize: int) -> Rules:
    """Return the rules by which a forest's trees grow, down to this nodesize."""
    data = training_data(forest)
    q, own = len(data.responses), distances.criterion(forest.distance, forest.split_weights, data)
    return growing_rules(forest, q=q, nodesize=nodesize, min_child=q + 1, **own)


def _check_aggregation(name: Any) -> str:
    if not isinstance(name, str) or name not in AGGREGATIONS:
        raise ValueError(f"aggregation must be one of {listed(AGGREGATIONS)}, not {name!r}.")
    return name
