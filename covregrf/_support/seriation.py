"""Order responses so that like ones stand side by side."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform


def like_side_by_side(correlations: np.ndarray) -> list[int]:
    """Return the positions of a (q, q) matrix's responses, clustered by absolute correlation.

    The sign is ignored, so that a reversed item of a questionnaire stays with its scale. Ward's
    method keeps a weak item there too, where average linkage would leave it on its own.
    """
    if len(correlations) < 3:
        return list(range(len(correlations)))
    distances = squareform(1 - np.nan_to_num(np.abs(correlations)).clip(max=1), checks=False)
    order = leaves_list(linkage(np.sqrt(distances), "ward", optimal_ordering=True)).tolist()
    return order if order[0] < order[-1] else order[::-1]
