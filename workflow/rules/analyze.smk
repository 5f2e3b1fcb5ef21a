"""`snakemake analyze --config data=my.csv responses=a,b,c`: see docs/your-data.md."""

import hashlib
import json
import re
import shlex
import unicodedata
from functools import cache


def analysis_request():
    """Take names as they were typed: Snakemake turns 007 into 7, and cuts "dose #2" short."""
    typed = dict(item.split("=", 1) for item in workflow.config_settings.config_args or ())
    request = {key: config[key] for key in ("header_line", "n_permutations") if key in config}
    names = "data responses covariates groups weights time transform encoding decimal sheet"
    for key in names.split():
        if value := typed.get(key, config.get(key)):
            request[key] = list(map(str, value)) if isinstance(value, list) else str(value)
    return request


def analysis_folder():
    """Name a folder after the file; its suffix keeps other files and other questions apart."""
    plain = unicodedata.normalize("NFKD", TABLE.stem).encode("ascii", "ignore").decode()
    name = re.sub(r"\W+", "-", plain).strip("-")[:40] or "table"
    question = json.dumps({**REQUEST, "data": str(TABLE)}, sort_keys=True)
    return f"results/analyze/{name}-{hashlib.sha256(question.encode()).hexdigest()[:8]}"


REQUEST = analysis_request()
TABLE = Path(REQUEST.get("data", "table")).expanduser().resolve()
ANALYSIS = analysis_folder()


def analysis_arguments(wildcards):
    flags = [
        f"--{key.replace('_', '-')}={','.join(value) if isinstance(value, list) else value}"
        for key, value in REQUEST.items()
        if key != "data"
    ]
    return shlex.join([str(TABLE), *flags, f"--out={ANALYSIS}"])


@cache
def checked_table():
    """Refuse a bad table before any job starts, or else return its checksum.

    The table is tracked by its content: as an input, braces in its path would be wildcards.
    """
    from covregrf.report import Table  # slow to import, and only this target needs it

    if "data" not in REQUEST or "responses" not in REQUEST:
        sys.exit("Cannot analyze: name a file and its responses: --config data=my.csv responses=a,b")
    try:
        Table(**{key: value for key, value in REQUEST.items() if key != "n_permutations"})
    except (ValueError, OSError) as error:
        sys.exit(f"Cannot analyze: {error}")
    return hashlib.sha256(TABLE.read_bytes()).hexdigest()


rule analyze:
    localrule: True
    output:
        # Snakemake must not delete these first: the command keeps any that the user has changed.
        html=update(f"{ANALYSIS}/report.html"),
        estimates=update(f"{ANALYSIS}/estimates.csv"),
        effects=update(f"{ANALYSIS}/effects.csv"),
        notebook=update(f"{ANALYSIS}/report.ipynb"),
    log:
        text=f"{ANALYSIS}/analyze.log",
    params:
        arguments=analysis_arguments,
        table=lambda wildcards: checked_table(),
        code=LIBRARY,
    threads: workflow.cores or 1
    shell:
        "{GUARD} {PYTHON} -m covregrf analyze {params.arguments} 2>&1 | tee {log.text:q}"


if "data" in config:

    onerror:
        # The cause is usually in the table, so repeat it below Snakemake's own account.
        if (text := Path(rules.analyze.log.text)).exists():
            logger.error("\n".join(text.read_text(encoding="utf-8").splitlines()[-1:]))
