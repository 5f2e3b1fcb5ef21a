"""One site of the manual, the guides, the DGPs, the published reports and the reference."""

SITE_FOLDER = "results/site"
# For each heading of the site's navigation, its notebooks and the run that executes them.
SITE_RUNS = {"Guides": dict.fromkeys(GUIDES, RESULTS)}
for name, page in PUBLISHED_REPORTS.items():
    SITE_RUNS.setdefault(f"Reports: {page.section.lower()}", {})[name] = REDRAWN
SITE_RUNS["Data-generating processes"] = {f"dgps/{name}": RESULTS for name in USER_DGPS}


def site_files(pattern):
    return {
        heading: {name: pattern.format(run=run, name=name) for name, run in runs.items()}
        for heading, runs in SITE_RUNS.items()
    }


rule site:
    """Build the site. The rule has no output, so it always runs: a page may link to any file."""
    localrule: True
    input:
        [list(pages.values()) for pages in site_files("{run}/reports/{name}.html").values()],
    log:
        f"{REDRAWN}/logs/site.log",
    params:
        sections=as_json(**site_files("{run}/notebooks/{name}.ipynb")),
    shell:
        "{GUARD} {PYTHON} -m studies.pipeline.site.build {SITE_FOLDER} {params.sections:q}"
        " 2>&1 | tee {log:q}"
