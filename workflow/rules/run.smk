"""What a run with no target builds, and what is said at the start and the end of any run."""

FRONT_PAGE = Path(WORKING, "reports/index.html")
EVERY_STUDY = len(CHOSEN) == len(plan.studies)


def everything(wildcards):
    if "data" in config:
        raise WorkflowError("To analyze a table, name the target: snakemake analyze --config ...")
    if NO_THYROID:
        logger.warning(NO_THYROID)
    tables = [table for study in CHOSEN for table in plan.tables(study)]
    if EVERY_STUDY:
        pages = [*FIGURES, *rules.front_page.output]
    else:
        whole = [name for name, page in REPORTS.items() if set(page.inputs) <= set(CHOSEN)]
        pages = [f"{RESULTS}/reports/{name}.html" for name in whole]
    return [*tables, *pages, *(rules.publish.input if PUBLISHING else [])]


def write_partial_front_page():
    """Build the front page from what there is, which its rule cannot."""
    from studies.pipeline.contents import write_front_page

    write_front_page(json.loads((PUBLISHED_CONTENTS if REDRAW else CONTENTS)(None)))


def report_failures():
    """Repeat the errors below Snakemake's account."""
    write_partial_front_page()
    logger.error("\n\n".join([*failures(WORKING), f"The rest is at {FRONT_PAGE}"]))


def report_publication():
    if PUBLISHING and STAMP.exists():
        logger.info(f"Published in data/results/ and figures/: {', '.join(PUBLISHING)}.")
    if smaller := [name for name in FINISHING if name not in PUBLISHING]:
        logger.info(
            f"This run's figures are in {RESULTS}/figures. Smaller than the published design, and "
            f"so published only by the target `publish`: {', '.join(smaller)}."
        )


onstart:
    if OWN_RUN:
        from studies.pipeline.reproduction import keep_reference  # slow to import

        # With this, a report that is opened in Jupyter finds the run's tables.
        inputs = {study: plan.tables(study) for study in plan.studies}
        designs = {name: study.design for name, study in plan.studies.items()}
        write_manifest(Path(RESULTS), inputs, RUN, designs)
        keep_reference()
    if not REDRAW:
        logger.info("Compiling the library, if it has changed, before any job starts.")
        ensure_compiled()


onsuccess:
    if NO_THYROID:
        logger.warning(NO_THYROID)
    if VERIFY:
        if not report_verification():
            sys.exit(1)
    elif "data" not in config:
        if failures(WORKING):
            report_failures()
            sys.exit(1)
        report_publication()
        if OWN_RUN and not EVERY_STUDY:
            write_partial_front_page()
        if (page := Path(SITE_FOLDER, "index.html") if SITE else FRONT_PAGE).exists():
            logger.info(f"Open {page}")


onerror:
    if VERIFY:
        logger.error("\n\n".join(failures(WORKING)))
        report_verification()
    elif "data" not in config and failures(WORKING):
        report_failures()
