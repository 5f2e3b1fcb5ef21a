"""The columns that a smoother may use, and the candidate regressions that are made of them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from covregrf._beyond.regression.additive import Basis
from covregrf._beyond.regression.kernel import Kernel, learn_scales
from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

_MOST_COVARIATES = 16  # in a candidate: among more, no row has near neighbours
MOST_GUIDES = 6  # columns that are enough to tell which covariates matter
# The landmarks grow with the root of the rows, so that fits, which cost their cube, stay cheap. A
# mean is less noisy than a score, and can use some for each covariate.
_PER_ROOT, _PER_COVARIATE, _MOST_LANDMARKS = 4, 14, 300
_ENOUGH_ROWS = 80  # landmarks; with fewer, marginal likelihood finds no better kernel scales
_COPIES = 4  # of the design, at the peak of a fit
_WIDTHS = 1.0, 2.5  # of the kernels: one that bends, and one that is close to a parabola


@dataclass(frozen=True, eq=False)
class Features:
    """An additive basis, followed by the columns of kernels on some of its main effects."""

    basis: Basis
    inputs: np.ndarray  # the positions of those main effects
    centre: np.ndarray  # their means
    kernels: list[Kernel]

    def design(self, x: np.ndarray) -> np.ndarray:
        """Return all columns side by side."""
        additive = self.basis.design(x)
        inputs = additive[:, self.inputs] - self.centre
        return np.hstack([additive, *(kernel.columns(inputs) for kernel in self.kernels)])


class Candidate(NamedTuple):
    """A ridge regression on some columns of a design."""

    columns: np.ndarray
    scales: np.ndarray | float = 1.0  # a larger scale means less shrinkage


class Candidates(NamedTuple):
    """The families of candidates, simplest first."""

    lines: list[Candidate]  # in each covariate; for a categorical one, its levels
    curves: list[Candidate]  # in each covariate
    sums: list[Candidate]  # of the curves in the covariates that matter most
    kernels: list[Candidate]  # on those covariates, one for each width


def _relevance(columns: np.ndarray, guide: np.ndarray) -> float:
    """Return the sum of squares that a light ridge regression on centred columns explains."""
    cross = columns.T @ guide
    gram = columns.T @ columns + np.sqrt(len(guide)) / 10 * np.eye(len(cross))
    return float((cross * np.linalg.solve(gram, cross)).sum())


def learn_features(
    data: TrainingData,
    basis: Basis,
    guide: np.ndarray,
    rng: np.random.Generator,
    for_mean: bool = False,
) -> tuple[Features, np.ndarray, Candidates]:
    """Return features, their design for the training rows, and the candidates.

    Covariates are ranked and scaled by the `_relevance` of their splines to ``guide``. With
    ``for_mean``, those are the responses themselves, so they also set the kernels' width and linear
    part. Otherwise the width is the spread of the scaled covariates.
    """
    (n, p), sampling, blocks = data.x.shape, data.sampling, basis.blocks(data.x)
    sizes = [block.columns.shape[1] for block in blocks]
    wanted = max(_PER_ROOT * np.sqrt(n), for_mean * _PER_COVARIATE * min(p, _MOST_COVARIATES))
    landmarks = round(min(wanted, _MOST_LANDMARKS))
    require_memory(_COPIES * 8.0 * n * (sum(sizes) + landmarks * len(_WIDTHS)), "Use fewer rows.")
    owners = np.repeat([block.covariate for block in blocks], sizes)
    main = np.repeat([block.main for block in blocks], sizes)
    additive = np.hstack([block.columns for block in blocks])
    varies, centre = np.ptp(additive, axis=0) > 0, sampling.mean(additive)
    varies[0] |= not (varies & main).any()  # a constant column serves where there is no other
    rooted, guide = sampling.weigh(additive - centre, 0.5), guide - sampling.mean(guide)
    if guide.shape[1] > MOST_GUIDES:
        axes = randomized_svd(sampling.weigh(guide, 0.5), MOST_GUIDES, n_iter=2, random_state=0)[2]
        guide = guide @ axes.T

    curves = [np.flatnonzero(varies & (owners == j)) for j in range(p)]
    relevance = np.array([_relevance(rooted[:, c], sampling.weigh(guide, 0.5)) for c in curves])
    # Each covariate's relative effect size. None is zero, as it may matter in an interaction.
    sway = np.sqrt(relevance / max(relevance.max(), np.finfo(float).tiny) + 1e-6)
    ranked = [j for j in np.argsort(-sway, kind="stable") if len(curves[j])]
    used = varies & np.isin(owners, ranked[:_MOST_COVARIATES])

    inputs, rows = np.flatnonzero(used & main), rng.permutation(n)[:landmarks]
    values, squares = additive[:, inputs] - centre[inputs], (rooted[:, inputs] ** 2).mean(axis=0)

    def unit(scales: np.ndarray) -> np.ndarray:
        return scales / (np.sqrt(squares @ scales**2) or 1.0)

    scales, lines = unit(sway[owners[inputs]]), np.zeros(len(inputs))
    if for_mean or (len(ranked) > 1 and len(rows) >= _ENOUGH_ROWS):
        guess = unit(np.sqrt(scales))  # halfway from equal scales
        covariates = np.unique(owners[inputs], return_inverse=True)[1]
        weights = sampling.weigh(np.ones(n))[rows]
        factors, slope = learn_scales(values[rows] * guess, covariates, guide[rows], weights)
        scales, lines = (
            (guess * factors, guess * slope) if for_mean else (unit(guess * factors), lines)
        )
    kernels = [Kernel.at(values[rows], scales / width, lines) for width in _WIDTHS]

    parts = [additive, *(kernel.columns(values) for kernel in kernels)]
    edges, curves = (
        np.cumsum([part.shape[1] for part in parts]),
        [curves[j] for j in sorted(ranked)],
    )
    candidates = Candidates(
        lines=[Candidate(columns[main[columns]]) for columns in curves if main[columns].any()],
        curves=[Candidate(columns) for columns in curves],
        sums=[Candidate(np.flatnonzero(used), sway[owners[used]])],
        kernels=[Candidate(np.arange(*span)) for span in pairwise(edges)],
    )
    return Features(basis, inputs, centre[inputs], kernels), np.hstack(parts), candidates
