"""Fill in the templates, which hold the report's layout and fixed words."""

import warnings
from collections.abc import Callable
from typing import Any

import jinja2

from covregrf._analyze import columns, details, figures, findings, wording
from covregrf._analyze.evidence import Evidence
from covregrf._data.inputs import listed
from covregrf._estimators.access import training_data
from covregrf._support.notices import as_flags

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("covregrf._analyze"),
    autoescape=jinja2.select_autoescape(["html.j2"]),  # so that a user's text stays text
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(series=wording.series, p=wording.pvalue, commas="{:,}".format)
_TEMPLATES.globals.update(details=details, figures=figures, findings=findings, wording=wording)
_TEMPLATES.globals.update(describe=columns.describe, listed=listed, fitted=training_data, zip=zip)
_TEMPLATES.filters.update(quantity=wording.quantity, as_flags=as_flags)


class Section(str):
    """HTML that a notebook displays."""

    def _repr_html_(self) -> str:
        return f'<div class="mathjax_ignore tex2jax_ignore">{self}</div>'

    def __repr__(self) -> str:
        return "<a section of the report>"


def render(macro: str, *arguments: Any) -> Section:
    """Call one macro of the page."""
    with warnings.catch_warnings(action="ignore"):  # the tables would repeat the fit's warnings
        html = str(getattr(_TEMPLATES.get_template("page.html.j2").module, macro)(*arguments))
    return Section(html.replace("&#39;", "'").strip())  # safe: attributes are in double quotes


def sentences(evidence: Evidence) -> list[str]:
    """Write the answer."""
    found = []

    def sentence(caller: Callable[[], str]) -> str:
        found.append(caller().strip().replace("\n", " "))
        return ""

    vars(_TEMPLATES.get_template("answer.txt.j2").module)["answer"](evidence, sentence)
    return found
