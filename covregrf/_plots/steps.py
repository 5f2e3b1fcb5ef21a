"""Keep the changes shown for a correlation among those it can make."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

LARGEST_CHANGE = 2.0  # from -1 to 1


def possible_step(effects: pd.DataFrame, term: Hashable, columns: list[str]) -> float:
    """Divide a term's round step by ten until these columns of its correlations are possible.

    Beside a near copy of itself, a covariate moves far less than its own spread suggests.
    """
    if (step := effects.attrs.get("step", {}).get(term)) is None:
        return 1.0
    rows = effects[effects["term"].isin([term]) & (effects["quantity"] == "correlation")]
    reach = step * np.abs(rows[columns].to_numpy()).max(initial=0) / LARGEST_CHANGE
    return float(step / 10 ** np.ceil(np.log10(max(reach, 1))))
