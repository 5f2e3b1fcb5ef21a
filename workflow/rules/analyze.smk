"""`snakemake analyze --config data=my.csv responses=a,b,c`: see docs/your-data.md."""

from functools import cache

from studies.analyze_request import check_table, file_digest, parse_request, report_folder

REQUEST = parse_request(config, workflow.config_settings.config_args)
ANALYSIS = report_folder(REQUEST)


@cache
def checked_table():
    """The table is tracked by its content: as an input, braces in its path would be wildcards."""
    try:
        digest = file_digest(REQUEST)
        check_table(REQUEST)
    except ValueError as error:
        sys.exit(f"Cannot analyze: {error}")
    return digest


rule analyze:
    localrule: True
    output:
        html=f"{ANALYSIS}/report.html",
        estimates=f"{ANALYSIS}/estimates.csv",
    log:
        text=f"{ANALYSIS}/analyze.log",
        notebook=f"{ANALYSIS}/analyze.ipynb",
    params:
        run=as_json(**REQUEST, estimates=f"{ANALYSIS}/estimates.csv"),
        table=lambda wildcards: checked_table(),
        code=page_digest("notebooks/analyze.ipynb"),
    threads: workflow.cores or 1
    shell:
        "{RUN_NOTEBOOK} notebooks/analyze.ipynb {log.notebook:q} --html {output.html:q}"
        " --threads {threads} --parameters {params.run:q} 2>&1 | tee {log.text:q}"
        " && echo Open {output.html:q}"


if "data" in config:

    onerror:
        # The cause is usually in the table, so repeat it below Snakemake's own account.
        if (text := Path(rules.analyze.log.text)).exists():
            logger.error("\n".join(text.read_text(encoding="utf-8").splitlines()[-2:]))
