"""Publish studies in data/results/, and draw figures/ from all the tables there."""

from dataclasses import replace

from studies.pipeline import reach
from studies.pipeline.provenance import uncommitted
from studies.pipeline.record import PUBLISHED, SUBJECTS, may_replace, table_name

EVERY_STUDY = CHOSEN == IN_SCOPE
FINISHING = [
    name
    for name in CHOSEN
    if OWN_RUN and plan.tables(name) and not name.startswith(INCLUDED) and name not in plan.private
]
LARGE_ENOUGH = [
    name for name in FINISHING if may_replace(RECORDS.get(name), plan.studies[name].design, SCALE)
]


def sources_of_run():
    """Gather the code and notebooks that this run executes if it publishes."""
    drawn = [
        name
        for name, page in plan.reports.items()
        if set(page.inputs) & {*RECORDS, *CHOSEN} and (name in PAPER_REPORTS or not PAPER_ONLY)
    ]
    pages = [f"notebooks/{name}.ipynb" for name in [*drawn, *(PAGES if EVERY_STUDY else [])]]
    found = [*(plan.studies[name].sources for name in CHOSEN), *map(page_sources, ["", *pages])]
    return Sources(frozenset().union(*(sources.pieces for sources in found)))


def why_not_published(sources):
    """Say why this run may not publish by itself, if it may not."""
    if "publish" in OMITTED:
        return "the command omits `publish`"
    itself = ("workflow/rules/", "workflow/studies/pipeline/", "workflow/config.yaml", "Snakefile")
    plumbing = {name for name in map(reach.name_of, reach.files()) if name.startswith(itself)}
    changed = uncommitted({n for n in sources.files | plumbing if not n.startswith("data/results/")})
    if changed is None:
        return "this folder is not a git checkout, so its code may have been changed"
    more = f" and {len(changed) - 5} more" if len(changed) > 5 else ""
    return f"there are uncommitted changes in {', '.join(changed[:5])}{more}" if changed else ""


# What must be committed, and stay as it is during the run, unless `publish` is the target.
VOUCHED = sources_of_run() if LARGE_ENOUGH and not PUBLISH else Sources(frozenset())
HELD_BACK = why_not_published(VOUCHED) if VOUCHED.pieces else ""
PUBLISHING = FINISHING if PUBLISH else [] if HELD_BACK else LARGE_ENOUGH
# The output of `publish_tables` is a copy of data/results/run.json. If the original has changed
# since, as after `git checkout`, the copy is deleted so that the rule runs again.
STAMP, RECORD = Path(RESULTS, "published"), PUBLISHED / "run.json"
if ALONE and PUBLISHING and STAMP.exists():
    if not RECORD.exists() or STAMP.read_bytes() != RECORD.read_bytes():
        STAMP.unlink()
if REDRAW and not RECORDS:
    raise WorkflowError("There is nothing to redraw: data/results/run.json is missing.")
if PUBLISH and not PUBLISHING:
    raise WorkflowError(f"There is no study to publish. {NO_THYROID}")

PUBLISHED_REPORTS = {
    name: replace(
        page, outputs=[file.replace(RESULTS, REDRAWN, 1) for file in page.outputs], skipped=False
    )
    for name, page in plan.reports.items()
    if set(page.inputs) & {*RECORDS, *PUBLISHING}
}
# The target `paper` draws nothing beyond the paper, and shows that as it already is in figures/.
KEPT_REPORTS = {
    name: replace(page, outputs=[f"figures/{Path(file).name}" for file in page.outputs])
    for name, page in PUBLISHED_REPORTS.items()
    if PAPER_ONLY and name not in PAPER_REPORTS
}
PUBLISHED_CONTENTS = contents(REDRAWN, PUBLISHED_REPORTS | KEPT_REPORTS)
for name in KEPT_REPORTS:
    del PUBLISHED_REPORTS[name]
PUBLISHED_SCALES = {
    SCALE if name in PUBLISHING else RECORDS[name]["settings"]["scale"]
    for name in {*RECORDS, *PUBLISHING}
}
REDRAW_PAGE = f"{RUN_NOTEBOOK} --redraw" + " --preview" * ("quick" in PUBLISHED_SCALES)
COPY_FIGURES = f"{GUARD} {PYTHON} -m studies.pipeline.publish figures"


def published_files(page):
    kept = [name for name in page.inputs if name in RECORDS and name not in PUBLISHING]
    files = [f"data/results/{table_name(name)}.csv.gz" for name in kept]
    return [*files, str(STAMP) if PUBLISHING else "data/results/run.json"]


def unpublished_rows(page):
    """Hand the thyroid report the single subjects, if this run has them: no table holds them."""
    shown = SUBJECTS in PUBLISHING and SUBJECTS in page.inputs
    return {SUBJECTS: page.inputs[SUBJECTS]} if shown else {}


rule publish_tables:
    """The tables are no outputs, because Snakemake would delete them if this job failed."""
    localrule: True
    input:
        [table for study in PUBLISHING for table in plan.tables(study)],
    output:
        STAMP,
    log:
        f"{RESULTS}/logs/publish.log",
    params:
        studies=PUBLISHING,
        code=lambda wildcards: page_digest(),
        snapshot=snapshot_of(VOUCHED),
    shell:
        "{PYTHON} -m studies.pipeline.fingerprint {params.snapshot:q} 2>&1 | tee {log:q} &&"
        " {GUARD} {PYTHON} -m studies.pipeline.publish tables {RESULTS} {params.studies:q}"
        " 2>&1 | tee {log:q} && cp {RECORD:q} {output:q}"


for name, page in PUBLISHED_REPORTS.items():
    # Snakemake's own report shows either one's own run or the published one.
    shown = partial(report, category=page.section, subcategory=name) if REDRAW else str

    rule:
        name:
            f"redraw_{name}"
        localrule: True
        input:
            published_files(page),
        output:
            [shown(file) for file in page.outputs],
            html=shown(f"{REDRAWN}/reports/{name}.html"),
        log:
            text=f"{REDRAWN}/logs/{name}.log",
            notebook=f"{REDRAWN}/notebooks/{name}.ipynb",
        params:
            notebook=f"notebooks/{name}.ipynb",
            run=as_json(
                inputs=unpublished_rows(page),
                settings={"scale": "published"},
                figures=f"{REDRAWN}/figures",
            ),
            code=partial(page_code, f"notebooks/{name}.ipynb"),
        shell:
            "{REDRAW_PAGE} {params.notebook:q} {log.notebook:q} --html {output.html:q}"
            " --home index.html --parameters {params.run:q} 2>&1 | tee {log.text:q}"


use rule front_page as published_front_page with:
    input:
        [file for page in PUBLISHED_REPORTS.values() for file in page.outputs],
        [f"{REDRAWN}/reports/{name}.html" for name in PUBLISHED_REPORTS],
    output:
        f"{REDRAWN}/reports/index.html",
        touch(f"{REDRAWN}/logs/front_page.done"),
    log:
        f"{REDRAWN}/logs/front_page.log",
    params:
        contents=PUBLISHED_CONTENTS,
        scope=as_json(),
        code=lambda wildcards: page_digest(),


rule publish_figures:
    localrule: True
    input:
        rules.published_front_page.output,
    output:
        touch(f"{RESULTS}/published_figures"),
    params:
        contents=PUBLISHED_CONTENTS,
        subjects="--with-subjects" * (SUBJECTS in PUBLISHING),
    shell:
        "{COPY_FIGURES} {params.contents:q} {params.subjects}"


rule publish:
    """Publish every study that is run, even at a smaller design or from uncommitted code."""
    localrule: True
    input:
        rules.publish_tables.output,
        rules.publish_figures.output,


rule redraw:
    """Draw figures/ and results/published/ from the tables in data/results/, simulating nothing."""
    localrule: True
    input:
        rules.published_front_page.output,
    params:
        contents=PUBLISHED_CONTENTS,
    shell:
        "{COPY_FIGURES} {params.contents:q}"
