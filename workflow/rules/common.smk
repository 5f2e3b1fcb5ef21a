"""Settings, and the helpers with which the other files declare studies and reports."""

import json
import shlex
import sys
from functools import partial

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

min_version("9.0")
sys.path.insert(0, workflow.basedir)

from studies.pipeline.fingerprint import fingerprint
from studies.pipeline.plan import Plan, grid
from studies.pipeline.settings import config_problems
from studies.pipeline.start import clear_dead_locks, find_thyroid
from studies.pipeline.warm_up import ensure_compiled

if problems := config_problems(config):
    raise WorkflowError("The configuration is wrong.\n" + "\n".join(problems))

SCALE = config["scale"]
SETTINGS = config["scales"][SCALE]
RESULTS = f"results/{SCALE}"
PYTHON = shlex.quote(sys.executable)
RUN_NOTEBOOK = f"{PYTHON} -m studies.pipeline.runner"
# The files that give every page its look.
PAGES = fingerprint("studies/pipeline/pages.py", *sorted(Path().glob("studies/pipeline/templates/*")))

if workflow.is_main_process:
    clear_dead_locks()  # so that starting again after a kill needs no --unlock

# The path of the thyroid file, or "" and the reason. A user's own table has no need of it.
THYROID, NO_THYROID = ("", "") if "data" in config else find_thyroid(workflow.is_main_process)

plan = Plan(RESULTS)


def as_json(**parameters):
    """Make notebook parameters a rule's param. Snakemake would read bare braces as wildcards."""
    return lambda wildcards: json.dumps(parameters)


onstart:
    logger.info("Compiling the library, if it has changed, before any job starts.")
    ensure_compiled()


onsuccess:
    if "data" not in config and Path(f"{RESULTS}/reports/index.html").exists():
        logger.info(f"Open {RESULTS}/reports/index.html")
    if NO_THYROID:
        logger.warning(NO_THYROID)
