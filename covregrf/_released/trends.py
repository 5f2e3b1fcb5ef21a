"""The predicting part of the step that LikelihoodForest took before it smoothed whole matrices."""

from dataclasses import dataclass

import numpy as np

from covregrf._beyond.regression.additive import Additive
from covregrf._beyond.regression.means import RegressionForest


@dataclass(frozen=True, eq=False)
class Trends:
    """Refits of the log-covariances along a few directions."""

    directions: np.ndarray  # (k, q * q)
    centre: np.ndarray  # (q * q,)
    additive: Additive  # of the k directions
    forest: RegressionForest  # of the first
    weights: np.ndarray  # of a move toward each refit, and of the variation in all other directions

    def corrected(
        self,
        x: np.ndarray,
        rough: np.ndarray,
        logs: np.ndarray,
        pooled: np.ndarray,
        still: np.ndarray,
    ) -> np.ndarray:
        """Move the log-covariances of new rows toward the refits; the forest's are ``rough``."""
        refits = np.column_stack([self.additive.predict(x), rough])
        variation = (logs - pooled).reshape(len(logs), -1) - self.centre
        along = self.directions[[*range(len(self.directions)), 0]]
        moves = (refits - variation @ along.T) * self.weights[:-1] @ along
        across = variation - variation @ self.directions.T @ self.directions
        return logs + (moves + self.weights[-1] * across).reshape(logs.shape)
