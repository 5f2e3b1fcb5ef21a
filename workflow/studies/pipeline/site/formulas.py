"""A Sphinx extension that writes formulas as MathML, which browsers draw with no script."""

from docutils import nodes
from docutils.utils.math import MathError, latex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _write(translator: HTML5Translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    try:
        formula = latex2mathml.tex2mathml(node.astext(), as_block=block)
    except MathError:  # beyond docutils' part of LaTeX
        formula = f"<code>{translator.encode(node.astext())}</code>"
    # Chromium leaves no space after a function's name, so that \log s would read "logs".
    formula = formula.replace("<mo>&ApplyFunction;", '<mo rspace="0.17em">&ApplyFunction;')
    translator.body.append(f'<div class="math">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Offer the renderer "mathml"."""
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
