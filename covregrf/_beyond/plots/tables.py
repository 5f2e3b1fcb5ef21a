"""Read the tables of effects, subgroups and curves for drawing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

QUANTITY = ["quantity", "response_1", "response_2"]
LARGEST_CHANGE = 2.0  # of a correlation: from -1 to 1
_LARGEST_LOG = 300  # keeps the exponential of an unbounded interval finite


def leading_columns(table: pd.DataFrame) -> list[Hashable]:
    """Name the columns that say where a row applies."""
    return list(table.columns[: list(table).index("quantity")])


def is_spread(rows: pd.DataFrame) -> bool:
    """Tell whether the rows of one quantity describe a standard deviation."""
    return bool(rows["quantity"].iloc[0] == "log_sd")


def in_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one quantity's estimates and limits, with standard deviations in their units."""
    values = rows.filter(["estimate", "lower", "upper", "band_lower", "band_upper"])
    return np.exp(values.clip(upper=_LARGEST_LOG)) if is_spread(rows) else values


def margin(rows: pd.DataFrame) -> pd.Series:
    """Return the longer half of each interval."""
    return np.maximum(rows["upper"] - rows["estimate"], rows["estimate"] - rows["lower"])


def honest_errors(rows: pd.DataFrame) -> pd.Series:
    """Return max(se, margin / 1.96): with it, a z-test allows for few degrees of freedom."""
    return np.maximum(rows["se"], margin(rows) / norm.isf(0.025))


def possible_step(effects: pd.DataFrame, term: Hashable, columns: list[str]) -> float:
    """Divide a term's round step by ten until these columns change no correlation by over 2.

    With a nearly collinear covariate held fixed, a step of one standard deviation is too large.
    """
    if (step := effects.attrs.get("step", {}).get(term)) is None:
        return 1.0
    rows = effects[effects["term"].isin([term]) & (effects["quantity"] != "log_sd")]
    reach = step * np.abs(rows.dropna(subset="estimate")[columns].to_numpy()).max(initial=0)
    return float(step / 10 ** np.ceil(np.log10(max(reach / LARGEST_CHANGE, 1))))


def reference_level(row: Any, attrs: dict[Any, Any]) -> Any:
    """Return the level that a contrast is against. Stored tables have it only in their attrs."""
    levels = (v for k, v in attrs.get("reference", {}).items() if str(row.term).startswith(f"{k}["))
    return row.reference if hasattr(row, "reference") else next(levels, None)


def per_step(effects: pd.DataFrame) -> pd.DataFrame:
    """Restate each slope for its covariate's round step, and add a ``title`` that says so."""
    panel, terms = pd.factorize(effects["term"])
    steps = np.array([possible_step(effects, term, ["estimate"]) for term in terms])
    firsts = zip(effects.drop_duplicates("term").itertuples(), steps, strict=True)
    titles = np.array([_comparison(row, step, effects.attrs) for row, step in firsts])
    bound = np.where(effects["quantity"] == "log_sd", np.inf, LARGEST_CHANGE)
    values = effects.filter(["estimate", "lower", "upper"]).mul(steps[panel], axis=0)
    return effects.assign(**values.clip(-bound, bound, axis=0), panel=panel, title=titles[panel])


def _comparison(row: Any, step: float, attrs: dict[Any, Any]) -> str:
    """Name a slope with its step, and a contrast with its reference level."""
    if row.term in attrs.get("step", {}):
        return f"{row.term}, per {step:g}"
    level = reference_level(row, attrs)
    is_contrast = str(row.term).endswith("]") and not pd.isna(level)
    return f"{row.term[:-1]} vs {level}]" if is_contrast else str(row.term)


def short_name(row: Any, spread: str) -> str:
    """Name a row's quantity in a label, with this word for a standard deviation."""
    if row.quantity == "log_sd":
        return f"{spread} of {row.response_1}"
    return f"{'partial ' * (row.quantity != 'correlation')}cor({row.response_1}, {row.response_2})"
