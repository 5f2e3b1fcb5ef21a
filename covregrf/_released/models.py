"""Convert the attributes of fitted estimators that were stored in formats 1 and 2."""

from dataclasses import replace
from typing import Any

import numpy as np

from covregrf._beyond.regression.additive import Additive, Basis
from covregrf._beyond.regression.means import Means, RegressionForest
from covregrf._data.sampling import Sampling
from covregrf._data.training import TrainingData
from covregrf._released.trends import Trends


def upgrade(model: Any, stored_format: int) -> None:
    """Bring a fitted model, whose attributes are as they were stored, up to today's format."""
    old = vars(model)
    old["_data"] = data = _training_data(old)
    if "nodesize_" in old:
        old["max_features_"], old["nsplit_"] = model._split_settings()
    if "_means" not in old:  # only a LikelihoodForest has more to convert
        return
    for later in ("_cautions", "_views", "_refitted_distances"):
        old.setdefault(later, None)
    old["_smoothing"] = old.pop("_trends")
    if stored_format == 1:
        old |= _format_1_parts(old, data)
        # Its regions stay as they were: that release never calibrated them by refitting.
        old["_refitted_distances"] = super(type(model), model)._left_out_distances()
        return
    for holder in ("_means", "_smoothing"):
        if old[holder] is not None and (forest := old[holder].forest) is not None:
            old[holder] = replace(old[holder], forest=_forest(vars(forest), data))
    old["_bag_means"] = _forest(vars(old["_bag_means"]), data)


def _training_data(old: dict[str, Any]) -> TrainingData:
    """Gather the fields that used to describe the rows. Only forests stored the rows themselves."""
    covariates, responses = old.pop("_covariate_names"), old.pop("_response_names")
    return TrainingData(
        x=old.pop("_x", np.empty((0, len(covariates)))),
        y=old.pop("_y", np.empty((0, len(responses)))),
        levels=old.pop("_levels"),
        sampling=Sampling(old.pop("_groups", None), old.pop("_sample_weight", None)),
        kept=old.pop("_kept"),
        covariates=covariates,
        responses=responses,
        categories=old.pop("_categories"),
        orders=[None] * len(covariates),
        labelled=old.pop("_labelled"),
    )


def _forest(part: dict[str, Any], data: TrainingData) -> RegressionForest:
    return RegressionForest(data, part["targets"], part["trees"], part["sizes"])


def _format_1_parts(old: dict[str, Any], data: TrainingData) -> dict[str, Any]:
    """Rebuild the parts of a LikelihoodForest that format 1 held as dictionaries, or lacked."""

    def additive(part: dict[str, Any], columns: Any = np.s_[:]) -> Additive:
        ranges = part["ranges"]
        basis = Basis(data.levels, part["basis"], ranges, ranges[:2], part["pairs"])
        return Additive(basis, part["coefficients"][:, columns], part["intercept"][columns])

    means, trends = old["_means"], old["_smoothing"]
    second_stage = None if means["forest"] is None else _forest(means["forest"], data)
    if trends is not None:
        refits = additive(trends["additive"], trends["clear"]), _forest(trends["forest"], data)
        trends = Trends(trends["directions"], trends["centre"], *refits, trends["weights"])
    return {
        "_means": Means(additive(means["additive"]), second_stage, means["weights"]),
        "_bag_means": _forest(old["_bag_means"], data),
        "_smoothing": trends,
        "outliers_": np.zeros(len(data.kept), dtype=bool),
    }
