"""Check the workflow's configuration, naming each wrong key or value."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]
from jsonschema import Draft202012Validator, ValidationError  # type: ignore[import-untyped]

from studies import ROOT
from studies.notebooks import PAPER_DGPS, find_dgp
from studies.pipeline.comparisons import comparison_notebooks


def config_problems(config: dict[str, Any]) -> list[str]:
    """Return one sentence for each way in which `config` breaks the schema."""
    schema = yaml.safe_load((ROOT / "workflow/config.schema.yaml").read_text(encoding="utf-8"))
    return [_describe(error) for error in Draft202012Validator(schema).iter_errors(config)]


def included_dgps(config: dict[str, Any]) -> list[str]:
    """Return the DGP notebooks that ``include`` names. One that does not exist is an error."""
    stems = [Path(name).name.removesuffix(".ipynb") for name in _names(config.get("include"))]
    found = dict.fromkeys(map(find_dgp, stems))
    return [name for name in found if name.upper() not in PAPER_DGPS]  # those run anyway


def chosen_studies(config: dict[str, Any], known: Collection[str]) -> list[str]:
    """Return the studies that ``studies`` names, or all. "beyond" names every ``beyond_...``."""
    chosen = set()
    for name in _names(config.get("studies")):
        # The study of a user's DGP is called included/<dgp>/<study>.
        found = {study for study in known if f"{study.rpartition('/')[2]}_".startswith(f"{name}_")}
        if name in (comparisons := comparison_notebooks()):  # which only whole names choose
            found.clear()
        found = found - set(comparisons) | {name} & set(known)
        if not found:
            raise ValueError(f"There is no study {name!r}. {_suggest(name, known)}")
        chosen |= found
    return [study for study in known if study in chosen or not chosen]


def _names(given: object) -> list[str]:
    """Read a list of names, or names with commas between."""
    names = map(str, given) if isinstance(given, list) else str(given or "").split(",")
    return [name.strip() for name in names if name.strip()]


def _describe(error: ValidationError) -> str:
    path = [str(part) for part in error.absolute_path]
    if error.validator == "additionalProperties":
        known = error.schema["properties"]
        return " ".join(
            f"Unknown key '{'.'.join([*path, str(key)])}'. {_suggest(key, known)}"
            for key in error.instance
            if key not in known
        )
    if error.validator == "enum":
        advice = _suggest(error.instance, error.validator_value)
        return f"Unknown value {error.instance!r} for '{'.'.join(path)}'. {advice}"
    return f"Bad value for '{'.'.join(path)}': {error.message}."


def _suggest(given: object, known: Iterable[str]) -> str:
    nearest = get_close_matches(str(given), list(known), n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
