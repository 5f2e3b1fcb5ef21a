"""Settings, and the helpers with which the other files declare studies and reports."""

import gc
import json
import os
import re
import shlex
import sys
from functools import partial

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version, update_config

min_version("9.1.10")  # 9.0.0 misses changed params, and so keeps shards of older code
gc.freeze()  # or each full garbage collection would search all that Snakemake has imported
# Jobs run this checkout's code, whichever copy is installed.
CHECKOUT = [workflow.basedir, f"{workflow.basedir}/workflow"]
sys.path[:0] = CHECKOUT
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*CHECKOUT, os.environ.get("PYTHONPATH")]))

from studies.notebooks import PAPER_DGPS, dgp_notebooks
from studies.pipeline import guard
from studies.pipeline.fingerprint import Sources, library_digest, page_digest, page_sources
from studies.pipeline.plan import INCLUDED, Plan, grid
from studies.pipeline.record import merged_settings, read_records
from studies.pipeline.settings import chosen_studies, config_problems, included_dgps
from studies.pipeline.start import (
    clear_dead_locks,
    command_line,
    failures,
    find_thyroid,
    forget_failures,
)
from studies.pipeline.warm_up import ensure_compiled
from studies.report.results import write_manifest

if problems := config_problems(config):
    raise WorkflowError("The configuration is wrong.\n" + "\n".join(problems))
try:
    INCLUDE = included_dgps(config)
except ValueError as error:
    raise WorkflowError(f"Bad value for 'include': {error}") from None

SCALE = config["scale"]
SETTINGS = config["scales"][SCALE]
TARGETS, OMITTED = command_line()
SITE, PUBLISH, VERIFY = (target in TARGETS for target in ("site", "publish", "verify"))
REDRAW = SITE or "redraw" in TARGETS  # the site holds the published reports
if "paper" in TARGETS and (REDRAW or VERIFY):
    raise WorkflowError("Give `paper` in one command, and `redraw`, `site` or `verify` in another.")
PAPER_ONLY = "paper" in TARGETS and "all" not in TARGETS
OWN_RUN = not (REDRAW or VERIFY or "data" in config)
REDRAWN, VERIFIED = "results/published", "results/verify"
RESULTS = f"results/{SCALE}"
# The folder in which this command's notebooks record their failures.
WORKING = REDRAWN if REDRAW else VERIFIED if VERIFY else RESULTS
RECORDS = read_records()
if VERIFY:  # for tables whose record, from an earlier release, has settings but no design
    update_config(SETTINGS, merged_settings(RECORDS))
LIBRARY = lambda wildcards: library_digest()  # a param that is computed only if its rule is needed
PYTHON = shlex.quote(sys.executable)
# A command that starts with GUARD ends when this process does, even after kill -9.
os.environ[guard.PARENT] = str(os.getpid())
GUARD = shlex.join(guard.COMMAND)
RUN_NOTEBOOK = f"{GUARD} {PYTHON} -m studies.pipeline.runner --failures {WORKING}/failed"

# Starting again after a kill needs no --unlock.
ALONE = workflow.is_main_process and clear_dead_locks()
if ALONE and "data" not in config and not workflow.output_settings.dryrun:
    forget_failures(WORKING)

# The path of the thyroid file, or "" and the reason. Only the studies need it.
THYROID, NO_THYROID = find_thyroid(workflow.is_main_process) if OWN_RUN or VERIFY else ("", "")

plan = Plan(RESULTS)
# Snakemake starts the jobs whose priorities have the largest sum. The paper's shards so come before
# all others, and its reports before any shard. A timed shard needs every core, which it finds only
# at the start or the end of a run, so the paper's must outweigh all the jobs that could run instead.
PAPER_SHARD, PAPER_REPORT, PAPER_TIMED = 100, 200, 100_000


def as_json(**parameters):
    """Make notebook parameters a rule's param. Snakemake would read bare braces as wildcards."""
    return lambda wildcards: json.dumps(parameters)
