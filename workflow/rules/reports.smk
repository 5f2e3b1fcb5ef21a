"""Report notebooks, users' DGP notebooks, the front page, and the copy in figures/."""

REPORTS = {name: page for name, page in plan.reports.items() if not page.skipped}
FIGURES = [file for page in REPORTS.values() for file in page.outputs]
USER_DGPS = sorted(path.stem for path in Path("notebooks/dgps").glob("[!.]*.ipynb"))
# What the front page and figures/README.md are made from.
CONTENTS = as_json(
    results=RESULTS,
    settings={"scale": SCALE, **SETTINGS},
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
    tables = [table for study in plan.studies for table in plan.tables(study)]
    publish = SCALE != "quick" and len(REPORTS) == len(plan.reports)
    return [*tables, *FIGURES, *rules.front_page.output, *(rules.publish.output if publish else [])]


def page_code(notebook, wildcards):
    return [fingerprint(notebook.format(**wildcards)), PAGES]


def report_parameters(page, wildcards, input):
    """Snakemake does not track a param that takes `input`, so moving a file reruns nothing."""
    return json.dumps({"inputs": page.inputs, "thyroid_file": THYROID})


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
            run=as_json(figures=f"{RESULTS}/figures", settings={"scale": SCALE, **SETTINGS}),
            code=partial(page_code, f"notebooks/{name}.ipynb"),
        threads: 1
        resources:
            mem_mb=2000,
            runtime=20,
        shell:
            "{RUN_NOTEBOOK} {params.notebook:q} {log.notebook:q} --html {output.html:q}"
            " --home index.html --parameters {params.files:q} --parameters {params.run:q}"
            " 2>&1 | tee {log.text:q}"


rule user_dgp:
    output:
        html=report(f"{RESULTS}/reports/dgps/{{dgp}}.html", category="Your own DGPs"),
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
        "{RUN_NOTEBOOK} {params.notebook:q} {log.notebook:q} --html {output.html:q}"
        " --home ../index.html --parameters {params.run:q} 2>&1 | tee {log.text:q}"


rule front_page:
    localrule: True
    input:
        FIGURES,
        [f"{RESULTS}/reports/{name}.html" for name in REPORTS],
        [f"{RESULTS}/reports/dgps/{name}.html" for name in USER_DGPS],
    output:
        f"{RESULTS}/reports/index.html",
    log:
        f"{RESULTS}/logs/front_page.log",
    params:
        contents=CONTENTS,
        code=[fingerprint("studies/pipeline/front_page.py"), PAGES],
    shell:
        "{PYTHON} -m studies.pipeline.front_page {params.contents:q} 2>&1 | tee {log:q}"


rule publish:
    """Copy a complete run to figures/. That folder is no output: a failed job would delete it."""
    localrule: True
    input:
        FIGURES,
        rules.front_page.output,
    output:
        touch(f"{RESULTS}/published"),
    log:
        f"{RESULTS}/logs/publish.log",
    params:
        contents=CONTENTS,
        code=[fingerprint("studies/pipeline/publish.py"), PAGES],
    shell:
        "{PYTHON} -m studies.pipeline.publish {params.contents:q} 2>&1 | tee {log:q}"
