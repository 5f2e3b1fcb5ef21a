"""Show the verdicts, and for a claim that fails, what differs and what is known about why."""

from collections import Counter
from collections.abc import Sequence
from html import escape

from IPython.display import HTML, display

from studies.report.claims import Judgement, claims_table, judge
from studies.report.evidence import CONTRADICTS, INCONCLUSIVE, NOT_REPRODUCED, UNDECIDED, VERDICTS
from studies.report.page import say, table_html
from studies.report.results import Results

# By claim id; shown only while that claim is not reproduced. Add only what has been measured or
# can be read in the paper.
EXPLANATIONS = {
    "oob_bag_best_dgp123": (
        "The in-bag bag's lead on DGP3 does not come from tuning: in a separate trial of 30 data "
        "sets at each size, it also had the lower MAEs at most fixed nodesizes. All four "
        "aggregations equal a plain NumPy version of the paper's formulas, but our reference "
        "outputs from the authors' package cover only the out-of-bag bag. Why the paper's order "
        "differs is not known."
    ),
    "partial_level": (
        "The test permutes whole rows of the covariates, which removes the controls' effect along "
        "with the tested one's. The permuted data are thus not draws from the null hypothesis, "
        "and nothing guarantees the level. The significance report shows how the rejections "
        "depend on the two forests' tuned nodesizes."
    ),
    "nodesize_larger_better": (
        "The supplement follows this statement with its opposite, that the smallest nodesize is "
        "usually best, so the two cannot both hold. Figure S4 shows the whole ladder."
    ),
    "forest_faster": (
        "The paper timed a compiled forest against a sampler that runs in R. Here both methods "
        "are compiled, so this compares other programs than the paper did. The timing report "
        "gives both sets of seconds."
    ),
}


def explain(claim_id: str) -> str:
    """Say what is known about why a claim did not reproduce."""
    return EXPLANATIONS.get(claim_id, "The cause is not known.")


def tally(judgements: Sequence[Judgement]) -> str:
    """Count the verdicts, in a sentence of Markdown."""
    counts = Counter(item.verdict for item in judgements)
    parts = ", ".join(f"**{counts[name]}** {name}" for name in VERDICTS if counts[name])
    return f"Of {len(judgements)} claim{'s' * (len(judgements) > 1)}: {parts}."


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{verdict}</span>'


def show_verdicts(judgements: Sequence[Judgement]) -> None:
    """Show a row for each claim, with the paper's finding, ours, the rule and the verdict."""
    rows = [
        f"<tr id='{row.id}'><td>{row.claim}<br>"
        f"<span class='small'>{row.where}. Rule: {row.rule}</span></td>"
        f"<td>{row.paper}</td>"
        f"<td>{row.found}<br><span class='small'>Monte Carlo error: {row.mc_error}</span></td>"
        f"<td>{_badge(row.verdict)}</td></tr>"
        for row in claims_table(judgements).map(escape).itertuples()
    ]
    head = "".join(f"<th>{name}</th>" for name in ("claim", "the paper", "this run", "verdict"))
    display(HTML(f"<table class='claims'><thead><tr>{head}</tr></thead>{''.join(rows)}</table>"))


def show_claims(results: Results, report: str | None = None) -> None:
    """Judge one report's claims, or all. A preview only lists them."""
    judgements = judge(results, report)
    if results.preview:
        say("A preview is too small to judge by. These are the claims that a full run tests.")
        display(HTML(table_html(claims_table(judgements)[["where", "claim", "rule"]])))
    else:
        say(tally(judgements))
        show_verdicts(judgements)


def _comparisons(item: Judgement, outcome: str) -> str:
    table = item.comparisons()
    if table.empty or not table["outcome"].eq(outcome).any():
        return ""
    shown = table[table["outcome"] == outcome].drop(columns="outcome")
    return f"<h3>{escape(item.claim.claim)}</h3>{table_html(shown)}"


def show_failures(judgements: Sequence[Judgement]) -> None:
    """Show the comparisons that contradict each failed claim, and what is known about why."""
    parts = []
    for item in judgements:
        if item.verdict == NOT_REPRODUCED:
            why = explain(item.claim.id)
            parts.append(f"{_comparisons(item, CONTRADICTS)}<p><b>Why.</b> {escape(why)}</p>")
    display(HTML("".join(parts) or "<p>This run contradicts no claim.</p>"))


def show_undecided(judgements: Sequence[Judgement]) -> None:
    """Show the comparisons that had enough runs and still leave a claim open."""
    parts = [_comparisons(item, UNDECIDED) for item in judgements if item.verdict == INCONCLUSIVE]
    display(HTML("".join(parts) or "<p>No claim is open for that reason in this run.</p>"))
