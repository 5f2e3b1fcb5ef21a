"""Report notebooks, users' DGP notebooks and the front page of one's own run."""

RUN = {"scale": SCALE, **SETTINGS}
USER_DGPS = dgp_notebooks()
GUIDES = ["method", "quickstart"]
RENDER = RUN_NOTEBOOK + " --preview" * (SCALE == "quick")
REPORTS = {name: page for name, page in plan.reports.items() if not page.skipped}
FIGURES = [file for page in REPORTS.values() for file in page.outputs]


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
        [f"{RESULTS}/reports/{name}.html" for name in [*REPORTS, *GUIDES]],
        [f"{RESULTS}/reports/dgps/{name}.html" for name in USER_DGPS],
    output:
        f"{RESULTS}/reports/index.html",
    log:
        f"{RESULTS}/logs/front_page.log",
    params:
        contents=CONTENTS,
        code=page_digest(),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.contents {params.contents:q} 2>&1 | tee {log:q}"
