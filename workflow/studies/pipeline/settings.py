"""Check the workflow's configuration, naming each wrong key or value."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]
from jsonschema import Draft202012Validator, ValidationError  # type: ignore[import-untyped]

from studies import ROOT
from studies.notebooks import PAPER_DGPS, find_dgp


def config_problems(config: dict[str, Any]) -> list[str]:
    """Return one sentence for each way in which `config` breaks the schema."""
    schema = yaml.safe_load((ROOT / "workflow/config.schema.yaml").read_text(encoding="utf-8"))
    return [_describe(error) for error in Draft202012Validator(schema).iter_errors(config)]


def included_dgps(config: dict[str, Any]) -> list[str]:
    """Return the DGP notebooks that ``include`` names. One that does not exist is an error."""
    given = config.get("include") or []
    names = map(str, given) if isinstance(given, list) else str(given).split(",")
    stems = [Path(name.strip()).name.removesuffix(".ipynb") for name in names if name.strip()]
    found = dict.fromkeys(map(find_dgp, stems))
    return [name for name in found if name.upper() not in PAPER_DGPS]  # those run anyway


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
