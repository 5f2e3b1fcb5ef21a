"""Each notebook in notebooks/comparisons/ is a study, and the report that draws it."""

from studies.pipeline.comparisons import SHIPPED, add_comparison, comparison_notebooks

for name in comparison_notebooks():
    try:
        add_comparison(plan, name, SCALE == "quick", config.get("shards", 4))
    except ValueError as error:
        raise WorkflowError(str(error)) from None

# A user's own is published only by `snakemake publish --config studies=<name>`.
if not (PUBLISH and config.get("studies")):
    plan.private |= set(comparison_notebooks()) - set(SHIPPED)
