"""Publish studies in data/results/, and draw figures/ from all the tables there."""

from dataclasses import replace

from studies.pipeline.record import PUBLISHED, SUBJECTS, may_replace, table_name

FINISHING = [name for name in CHOSEN if OWN_RUN and plan.tables(name) and not name.startswith(INCLUDED)]
FINISHING = [name for name in FINISHING if name not in plan.private]
PUBLISHING = [
    name
    for name in FINISHING
    if PUBLISH or may_replace(RECORDS.get(name), plan.studies[name].design, SCALE)
]
# A copy of data/results/run.json as this run left it. If the two differ, there is work to do again.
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
PUBLISHED_CONTENTS = contents(REDRAWN, PUBLISHED_REPORTS)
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
        code=page_digest(),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.publish tables {RESULTS} {params.studies:q}"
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
    log:
        f"{REDRAWN}/logs/front_page.log",
    params:
        contents=PUBLISHED_CONTENTS,
        code=page_digest(),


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
    """Publish every study that is run, even at a smaller design than the published one."""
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
