"""Rebuild the parts of a LikelihoodForest that pickles of format 1 hold as dictionaries."""

from typing import Any

import numpy as np

from covregrf._data.sampling import INDEPENDENT
from covregrf._likelihood.additive import Additive, Basis
from covregrf._likelihood.means import Means, RegressionForest
from covregrf._likelihood.trends import Trends


def upgraded_parts(old: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes to replace in a model whose attributes are ``old``."""
    x, levels = old["_x"], old["_levels"]

    def additive(part: dict[str, Any], columns: Any = np.s_[:]) -> Additive:
        basis = Basis(levels, part["basis"], part["ranges"], part["ranges"][:2], part["pairs"])
        return Additive(basis, part["coefficients"][:, columns], part["intercept"][columns])

    def forest(part: dict[str, Any]) -> RegressionForest:
        targets, trees, sizes = part["targets"], part["trees"], part["sizes"]
        return RegressionForest(x, levels, targets, INDEPENDENT, trees, sizes)

    means, trends = old["_means"], old["_trends"]
    second_stage = None if means["forest"] is None else forest(means["forest"])
    if trends is not None:
        refits = additive(trends["additive"], trends["clear"]), forest(trends["forest"])
        trends = Trends(trends["directions"], trends["centre"], *refits, trends["weights"])
    return {
        "_means": Means(additive(means["additive"]), second_stage, means["weights"]),
        "_bag_means": forest(old["_bag_means"]),
        "_trends": trends,
        "outliers_": np.zeros(len(old["_kept"]), dtype=bool),
    }
