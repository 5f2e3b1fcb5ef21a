"""Fill in the macros of page.html.j2, which escapes a user's text."""

from typing import Any

import jinja2

from covregrf._analyze import wording

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("covregrf._analyze", ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(series=wording.series, p=wording.pvalue, commas="{:,}".format)


class Section(str):
    """HTML that a notebook displays."""

    def _repr_html_(self) -> str:
        return f'<div class="mathjax_ignore tex2jax_ignore">{self}</div>'

    def __repr__(self) -> str:
        return "<a section of the report>"


def render(macro: str, *arguments: Any) -> Section:
    """Call one macro of the page."""
    html = str(getattr(_TEMPLATES.get_template("page.html.j2").module, macro)(*arguments))
    return Section(html.replace("&#39;", "'"))  # attributes are in double quotes, so it is safe
