"""Report notebooks, users' DGP notebooks and the front page of one's own run."""

RUN = {"scale": SCALE, **SETTINGS}
USER_DGPS = dgp_notebooks()
GUIDES = ["method", "quickstart"]
RENDER = RUN_NOTEBOOK + " --preview" * (SCALE == "quick")
REPORTS = {name: page for name, page in plan.reports.items() if not page.skipped}
# The reports that the target stands for, and with them the other notebooks that become pages.
WANTED = {name: page for name, page in REPORTS.items() if name in PAPER_REPORTS or not PAPER_ONLY}
PAGES = [*WANTED, *([] if PAPER_ONLY else [*GUIDES, *(f"dgps/{name}" for name in USER_DGPS)])]
FIGURES = [file for page in WANTED.values() for file in page.outputs]
PAGE_FILES = [f"{RESULTS}/reports/{name}.html" for name in PAGES]


def contents(results, reports):
    """Say what a front page and figures/README.md are made from."""
    pages = {
        name: {"outputs": page.outputs, "section": page.section, "skipped": page.skipped}
        for name, page in reports.items()
    }
    redrawn = results == REDRAWN
    run = {} if redrawn else RUN
    return as_json(results=results, settings=run, redrawn=redrawn, reports=pages, dgps=USER_DGPS)


CONTENTS = contents(RESULTS, plan.reports)


def page_code(notebook, wildcards):
    return page_digest(notebook.format(**wildcards))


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
            run=as_json(figures=f"{RESULTS}/figures", settings=RUN),
            code=partial(page_code, f"notebooks/{name}.ipynb"),
        threads: 1
        priority: PAPER_REPORT if name in PAPER_REPORTS else 0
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


def paper_scope(wildcards):
    """Tell the front page of the target `paper` what it may vouch for."""
    tables = [table for study in IN_SCOPE for table in plan.tables(study)]
    return json.dumps({"built": [*tables, *PAGE_FILES], "only": IN_SCOPE} if PAPER_ONLY else {})


rule front_page:
    localrule: True
    input:
        FIGURES,
        PAGE_FILES,
    output:
        f"{RESULTS}/reports/index.html",
        # A run that leaves a provisional front page deletes this, so that the rule runs again.
        touch(f"{RESULTS}/logs/front_page.done"),
    log:
        f"{RESULTS}/logs/front_page.log",
    params:
        contents=CONTENTS,
        scope=paper_scope,
        code=lambda wildcards: page_digest(),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.front_page {params.contents:q} {params.scope:q}"
        " 2>&1 | tee {log:q}"
