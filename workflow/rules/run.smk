"""What the default target and `paper` build, and what is said at the start and end of any run."""

FRONT_PAGE = Path(WORKING, "reports/index.html")


def everything(wildcards):
    if "data" in config:
        raise WorkflowError("To analyze a table, name the target: snakemake analyze --config ...")
    if NO_THYROID:
        logger.warning(NO_THYROID)
    if HELD_BACK:
        logger.warning(f"This run will publish nothing, because {HELD_BACK}.")
    tables = [table for study in CHOSEN for table in plan.tables(study)]
    if EVERY_STUDY:
        pages = [*FIGURES, *rules.front_page.output]
    else:
        whole = [name for name, page in WANTED.items() if set(page.inputs) <= set(CHOSEN)]
        pages = [f"{RESULTS}/reports/{name}.html" for name in whole]
    return [*tables, *pages, *(rules.publish.input if PUBLISHING else [])]


rule paper:
    """Build the paper's figures, tables, verdicts and front page, and nothing beyond the paper."""
    localrule: True
    input:
        everything,


def progress():
    """Sort this run's files into those that it made, found up to date, and failed to make."""
    dag, made, kept, unfinished = workflow.dag, set(), set(), set()
    for job in dag.jobs:
        kind = made if dag.finished(job) else unfinished if dag.needrun(job) else kept
        kind.update(map(str, job.output))
    return made, kept, unfinished


def write_partial_front_page():
    """Build the front page from what there is, which its rule cannot."""
    from studies.pipeline.front_page import write_front_page

    made, kept, unfinished = progress()
    run = json.loads((PUBLISHED_CONTENTS if REDRAW else CONTENTS)(None))
    Path(WORKING, "logs/front_page.done").unlink(missing_ok=True)
    write_front_page(run, made | kept, unfinished, IN_SCOPE if PAPER_ONLY else None)


def report_failures():
    """Repeat the errors below Snakemake's account."""
    write_partial_front_page()
    rest = f"The rest is at {FRONT_PAGE}, which marks as stale what an earlier run left."
    logger.error("\n\n".join([*failures(WORKING), rest]))


def report_studies():
    """Say which studies ran, where their figures are, and what became of them."""
    made, _, unfinished = progress()
    tables = {name: set(plan.tables(name)) for name in plan.studies}
    ran = [
        name
        for name, files in tables.items()
        # A user's DGP that fails leaves an empty table.
        if files & made and not files & unfinished and all(map(os.path.getsize, files & made))
    ]
    lines = [f"Studies that ran: {', '.join(ran)}."] if ran else []
    if OWN_RUN and any(file.startswith(f"{RESULTS}/") for file in made):
        lines.append(f"This run's figures are in {RESULTS}/figures.")
    if str(STAMP) in made:
        drawn = " and figures/" if set(rules.publish_figures.output) <= made else ", but not drawn"
        lines.append(f"Published in data/results/{drawn}: {', '.join(PUBLISHING)}.")
    if HELD_BACK:
        also = ", even those smaller than the published design" * (FINISHING != LARGE_ENOUGH)
        lines.append(
            f"Nothing was published, because {HELD_BACK}. "
            f"Adding the target `publish` would publish this run's studies{also}."
        )
    if smaller := [name for name in ran if name in {*FINISHING} - {*LARGE_ENOUGH, *PUBLISHING}]:
        lines.append(
            "Smaller than the published design, and so published only by the target `publish`: "
            f"{', '.join(smaller)}."
        )
    if lines:
        logger.info("\n".join(lines))


onstart:
    if OWN_RUN:
        from studies.pipeline.reproduction import keep_reference  # slow to import

        # With this, a report that is opened in Jupyter finds the run's tables.
        inputs = {study: plan.tables(study) for study in plan.studies}
        designs = {name: study.design for name, study in plan.studies.items()}
        write_manifest(Path(RESULTS), inputs, RUN, designs)
        keep_reference()
        for sources in [VOUCHED, *(study.sources for study in plan.studies.values())]:
            sources.save(sources.snapshot())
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
        report_studies()
        if failures(WORKING):
            report_failures()
            sys.exit(1)
        made, kept, _ = progress()
        if SITE:
            logger.info(f"Open {SITE_FOLDER}/index.html")
        elif str(FRONT_PAGE) in made | kept:
            logger.info(f"Open {FRONT_PAGE}")
        elif OWN_RUN and not EVERY_STUDY:
            write_partial_front_page()
            logger.info(f"Open {FRONT_PAGE}")


onerror:
    if VERIFY:
        logger.error("\n\n".join(failures(WORKING)))
        report_verification()
    elif "data" not in config and (failures(WORKING) or not SITE):
        report_studies()
        report_failures()
