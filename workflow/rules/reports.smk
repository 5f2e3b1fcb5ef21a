"""Report notebooks, users' DGP notebooks, the front page, and the copy in figures/."""

from dataclasses import replace

RUN = {"scale": SCALE, **SETTINGS}
USER_DGPS = dgp_notebooks()
GUIDES = ["method", "quickstart"]
SIMULATING_PAGES = [*GUIDES, *(f"dgps/{name}" for name in USER_DGPS)]
RENDER = RUN_NOTEBOOK
if REDRAW:
    if not published_scale():
        raise WorkflowError("There is nothing to redraw: data/results/run.json is missing.")
    manifest = read_manifest(Path("data/results"))
    RUN, SIMULATING_PAGES, RENDER = manifest["settings"], [], f"{RENDER} --redraw"
    plan.reports = {
        name: replace(page, inputs=manifest["inputs"], skipped=False)
        for name, page in plan.reports.items()
        if set(page.inputs) & set(manifest["inputs"])
    }
elif workflow.is_main_process and published_scale() != SCALE:  # so `publish` has work to do
    Path(RESULTS, "published").unlink(missing_ok=True)
if RUN["scale"] == "quick":
    RENDER += " --preview"

REPORTS = {name: page for name, page in plan.reports.items() if not page.skipped}
FIGURES = [file for page in REPORTS.values() for file in page.outputs]
TABLES = [table for study in plan.studies for table in plan.tables(study)]
REPORT_SETTINGS = RUN | {"scale": "published"} if REDRAW else RUN
# What the front page and figures/README.md are made from.
CONTENTS = as_json(
    results=RESULTS,
    settings=RUN,
    redrawn=REDRAW,
    reports={
        name: {"outputs": page.outputs, "section": page.section, "skipped": page.skipped}
        for name, page in plan.reports.items()
    },
    dgps=USER_DGPS,
)


def everything(wildcards):
    if "data" in config:
        raise WorkflowError("To analyze a table, name the target: snakemake analyze --config ...")
    if NO_THYROID:
        logger.warning(NO_THYROID)
    outranked = SCALE == "quick" or (SCALE, published_scale()) == ("default", "paper")
    publish = not outranked and len(REPORTS) == len(plan.reports)
    return [*TABLES, *FIGURES, *rules.front_page.output, *(rules.publish.output if publish else [])]


def page_code(notebook, wildcards):
    return page_digest(notebook.format(**wildcards))


def report_parameters(page, wildcards, input):
    """Snakemake does not track a param that takes `input`, so moving a file reruns nothing."""
    return json.dumps({"inputs": {} if REDRAW else page.inputs, "thyroid_file": THYROID})


for name, page in REPORTS.items():

    rule:
        name:
            f"report_{name}"
        input:
            [table for tables in page.inputs.values() for table in tables],
        output:
            [report(file, category=page.section, subcategory=name) for file in page.outputs],
            html=report(f"{RESULTS}/reports/{name}.html", category=page.section, subcategory=name),
        log:
            text=f"{RESULTS}/logs/{name}.log",
            notebook=f"{RESULTS}/notebooks/{name}.ipynb",
        params:
            notebook=f"notebooks/{name}.ipynb",
            files=partial(report_parameters, page),
            run=as_json(figures=f"{RESULTS}/figures", settings=REPORT_SETTINGS),
            code=partial(page_code, f"notebooks/{name}.ipynb"),
        threads: 1
        resources:
            mem_mb=2000,
            runtime=20,
        shell:
            "{RENDER} {params.notebook:q} {log.notebook:q} --html {output.html:q}"
            " --home index.html --parameters {params.files:q} --parameters {params.run:q}"
            " 2>&1 | tee {log.text:q}"


rule user_dgp:
    output:
        html=report(f"{RESULTS}/reports/dgps/{{dgp}}.html", category="DGPs"),
    log:
        text=f"{RESULTS}/logs/dgps/{{dgp}}.log",
        notebook=f"{RESULTS}/notebooks/dgps/{{dgp}}.ipynb",
    params:
        notebook="notebooks/dgps/{dgp}.ipynb",
        run=as_json(**SETTINGS["dgps"], n_jobs=1),
        code=partial(page_code, "notebooks/dgps/{dgp}.ipynb"),
    threads: 1
    priority: 1
    resources:
        mem_mb=2000,
        runtime=lambda wildcards, attempt: 60 * attempt,
    shell:
        "{RENDER} {params.notebook:q} {log.notebook:q} --html {output.html:q}"
        " --home ../index.html --parameters {params.run:q} 2>&1 | tee {log.text:q}"


rule guide:
    output:
        html=report(f"{RESULTS}/reports/{{guide}}.html", category="Guides"),
    wildcard_constraints:
        guide="|".join(GUIDES),
    log:
        text=f"{RESULTS}/logs/{{guide}}.log",
        notebook=f"{RESULTS}/notebooks/{{guide}}.ipynb",
    params:
        code=partial(page_code, "notebooks/{guide}.ipynb"),
    threads: 1
    resources:
        mem_mb=2000,
        runtime=20,
    shell:
        "{RUN_NOTEBOOK} notebooks/{wildcards.guide}.ipynb {log.notebook:q} --html {output.html:q}"
        " --home index.html 2>&1 | tee {log.text:q}"


rule front_page:
    localrule: True
    input:
        FIGURES,
        [f"{RESULTS}/reports/{name}.html" for name in [*REPORTS, *SIMULATING_PAGES]],
    output:
        f"{RESULTS}/reports/index.html",
    log:
        f"{RESULTS}/logs/front_page.log",
    params:
        contents=CONTENTS,
        code=page_digest(),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.contents {params.contents:q} 2>&1 | tee {log:q}"


rule publish:
    """Copy a run to figures/ and data/results/. As outputs, a failed job would delete them."""
    localrule: True
    input:
        FIGURES,
        TABLES,
    output:
        touch(f"{RESULTS}/published"),
    log:
        f"{RESULTS}/logs/publish.log",
    params:
        contents=CONTENTS,
        code=page_digest(),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.publish {params.contents:q} 2>&1 | tee {log:q}"


rule redraw:
    """Draw figures/ and results/published/ from the tables in data/results/, simulating nothing."""
    localrule: True
    input:
        rules.front_page.output,
    params:
        contents=CONTENTS,
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.publish {params.contents:q}"


def report_failures():
    """Build the front page from what there is, and repeat the errors below Snakemake's account."""
    from studies.pipeline.contents import write_front_page

    write_front_page(json.loads(CONTENTS(None)))
    logger.error("\n\n".join([*failures(RESULTS), f"The rest is at {rules.front_page.output}"]))


onstart:
    if OWN_RUN:  # so that a report opened in Jupyter finds this run's tables
        inputs = {study: plan.tables(study) for study in plan.studies}
        write_manifest(Path(RESULTS), inputs, RUN)
    if not REDRAW:
        logger.info("Compiling the library, if it has changed, before any job starts.")
        ensure_compiled()


onsuccess:
    if "data" not in config:
        if NO_THYROID:
            logger.warning(NO_THYROID)
        if failures(RESULTS):
            report_failures()
            sys.exit(1)
        if Path(f"{RESULTS}/reports/index.html").exists():
            logger.info(f"Open {RESULTS}/reports/index.html")
            if OWN_RUN and not Path(RESULTS, "published").exists():
                logger.info(
                    f"This run's figures are in {RESULTS}/figures. "
                    "The target `publish` would put them in place of those in figures/."
                )


onerror:
    if "data" not in config and failures(RESULTS):
        report_failures()
