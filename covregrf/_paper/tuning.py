"""Section 2.2: choose nodesize where the estimates change least from one size to the next.

For sizes ``s_1 < ... < s_M``, ``MAD_j`` is the mean absolute difference between the out-of-bag
estimates at ``s_j`` and ``s_(j+1)``, over all rows and the upper triangle. The least picks ``s_j``.
The sizes are ``round(0.632 n / 2^k)`` for k = 1, 2, ... while above q (`growing.ladder`).
"""

import numpy as np
import pandas as pd

from covregrf._data.sampling import Sampling
from covregrf._ensemble.growing import require_estimates


def shared_forests(sizes: list[int]) -> list[list[int]]:
    """Deal the sizes out to two forests. A deep tree contains the tree of every larger nodesize.

    Neighbouring sizes get different forests, as in the paper. With shared trees their difference
    would lack its Monte Carlo noise, and the choice would drift to smaller sizes.
    """
    return [half for half in (sizes[0::2], sizes[1::2]) if half]


def choose(
    sizes: list[int], triangles: list[np.ndarray], sampling: Sampling
) -> tuple[int, pd.DataFrame]:
    """Return the best size and the table of MAD, given each size's out-of-bag estimates."""
    mad = np.full(len(sizes), np.nan)
    for j in range(len(sizes) - 1):
        gaps = np.abs(triangles[j] - triangles[j + 1]).mean(axis=1)
        if np.isnan(gaps).all():
            require_estimates(gaps)
        mad[j] = np.nansum(sampling.weigh(gaps)) / sampling.weigh(~np.isnan(gaps)).sum()
    path = pd.DataFrame({"nodesize": sizes, "mad": mad})
    return sizes[np.argmin(path["mad"].fillna(np.inf))], path
