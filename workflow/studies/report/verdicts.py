"""Show the verdicts, and for a claim that fails, what differs and what is known about why."""

from collections import Counter
from collections.abc import Sequence
from html import escape

from IPython.display import HTML, display

from studies.report.claims import Judgement, claims_table, judge
from studies.report.evidence import (
    CONTRADICTS,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    TOO_CLOSE,
    UNDECIDED,
    VERDICTS,
)
from studies.report.page import say, table_html
from studies.report.results import Results


def tally(judgements: Sequence[Judgement]) -> str:
    """Count the verdicts, in a sentence of Markdown."""
    counts = Counter(item.verdict for item in judgements)
    parts = ", ".join(f"**{counts[name]}** {name}" for name in VERDICTS if counts[name])
    return f"Of {len(judgements)} claim{'s' * (len(judgements) > 1)}: {parts}."


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{verdict}</span>'


def show_verdicts(judgements: Sequence[Judgement]) -> None:
    """Show a row for each claim: the verdict, the paper's finding, ours, and the rule."""
    rows = [
        f"<tr id='{row.id}'><td>{_badge(row.verdict)}</td>"
        f"<td>{row.claim}<br><span class='small'>{row.where}</span></td><td>{row.paper}</td>"
        f"<td>{row.deciding}<details><summary>All numbers, and the rule</summary>"
        f"<p>{row.found} Monte Carlo error: {row.mc_error}.</p><p>Rule: {row.rule}</p>"
        "</details></td></tr>"
        for row in claims_table(judgements).map(escape).itertuples()
    ]
    head = "".join(f"<th>{name}</th>" for name in ("verdict", "claim", "the paper", "this run"))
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
        for item in judgements if report else []:
            if item.why:
                display(HTML(_heading(item) + _why(item)))


def _heading(item: Judgement) -> str:
    claim = item.claim.claim[0].lower() + item.claim.claim[1:].rstrip(".")
    return f"<h3>{item.verdict.capitalize()}: the claim that {escape(claim)}</h3>"


def _why(item: Judgement) -> str:
    return f"<p>{escape(item.why)}</p>" if item.why else ""


def _show_comparisons(judgements: Sequence[Judgement], outcome: str, otherwise: str) -> None:
    parts = []
    for item in judgements:
        table = item.comparisons()
        shown = table[table["outcome"] == outcome].drop(columns="outcome") if len(table) else table
        if body := (table_html(shown) if len(shown) else "") + _why(item):
            parts.append(_heading(item) + body)
    display(HTML("".join(parts) or f"<p>{otherwise}</p>"))


def show_failures(judgements: Sequence[Judgement]) -> None:
    """Show the comparisons that contradict each failed claim, and what is known about why."""
    failed = [item for item in judgements if item.verdict == NOT_REPRODUCED]
    _show_comparisons(failed, CONTRADICTS, "This run contradicts no claim.")


def show_undecided(judgements: Sequence[Judgement]) -> None:
    """Show the comparisons that had enough runs and still leave a claim open."""
    undecided = [item for item in judgements if item.verdict in (TOO_CLOSE, INCONCLUSIVE)]
    _show_comparisons(undecided, UNDECIDED, "No claim is open for that reason in this run.")
