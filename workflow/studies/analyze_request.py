"""What the `analyze` target was asked for, and where its report goes."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_TEXT = ("data", "responses", "covariates", "encoding", "decimal", "sheet")
_NUMBERS = ("header_line", "n_permutations")


def parse_request(config: Mapping[str, Any], arguments: Sequence[str] | None) -> dict[str, Any]:
    """Return the notebook's parameters, taking names as they were typed on the command line.

    Snakemake parses each value as YAML, which turns 007 into 7 and cuts "dose #2" short.
    """
    typed = dict(argument.split("=", 1) for argument in arguments or () if "=" in argument)
    request = {key: config[key] for key in _NUMBERS if key in config}
    for key in _TEXT:
        if value := typed.get(key, config.get(key)):
            request[key] = list(map(str, value)) if isinstance(value, list) else str(value)
    return request


def report_folder(request: Mapping[str, Any]) -> str:
    """Name a folder after the file; its suffix keeps other files and other questions apart."""
    path = Path(request.get("data", "table")).expanduser().resolve()
    plain = unicodedata.normalize("NFKD", path.stem).encode("ascii", "ignore").decode()
    name = re.sub(r"\W+", "-", plain).strip("-")[:40] or "table"
    question = json.dumps({**request, "data": str(path)}, sort_keys=True)
    return f"results/analyze/{name}-{hashlib.sha256(question.encode()).hexdigest()[:8]}"


def check_table(request: Mapping[str, Any]) -> None:
    """Raise what is wrong with the table or the names, before anything is compiled or started."""
    from studies.analyze_table import load_table  # slow to import, and only `analyze` needs it

    options = {key: value for key, value in request.items() if key != "n_permutations"}
    load_table(options.pop("data"), **options)


def file_digest(request: Mapping[str, Any]) -> str:
    """Return the checksum of the table, or say what the request lacks."""
    if "data" not in request or "responses" not in request:
        raise ValueError("name a file and its responses: --config data=my.csv responses=a,b,c")
    path = Path(request["data"]).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no file {str(path.resolve())!r}.")
    return hashlib.sha256(path.read_bytes()).hexdigest()
