"""Build HTML in which a user's text stays text."""

from html import escape as escape

import pandas as pd

_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1f2328; background: #fff;
       max-width: 68rem; margin: 1.5rem auto 4rem; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.25rem; margin: 2rem 0 .5rem; }
p, li { max-width: 52rem; }
a { color: #0b5cad; }
figure { margin: 0; }
figure img { width: 28rem; max-width: 100%; margin: 0 2rem 1rem 0; vertical-align: top; }
figure.maps img { width: 33rem; margin-right: .8rem; }
figure.panels img { width: 21.5rem; margin-right: .8rem; }
figcaption, .small { color: #57606a; font-size: .88rem; max-width: 52rem; }
figcaption { margin-bottom: 1rem; }
.answer { font-size: 1.1rem; border-left: 4px solid #0173b2; padding-left: 1rem; }
.answer p { margin: .5rem 0; }
.answer p:first-child { font-weight: 600; }
.notices { background: #fff6dd; padding: .1rem 1rem; border-radius: 4px; max-width: 52rem; }
.notices h2 { font-size: 1rem; margin-top: .8rem; }
.notices p { margin: .5rem 0; font-size: .92rem; }
details { border-top: 1px solid #d8dee4; padding: .6rem 0; }
summary { cursor: pointer; font-weight: 600; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #e3e7eb; padding: .3rem .6rem; text-align: left;
         white-space: nowrap; }
"""


class Section(str):
    """HTML that a notebook displays."""

    def _repr_html_(self) -> str:
        return f'<div class="mathjax_ignore tex2jax_ignore">{self}</div>'

    def __repr__(self) -> str:
        return "<a section of the report>"


def text(words: str, tag: str = "p", kind: str = "") -> str:
    """Wrap plain text in a tag."""
    return box([escape(words, quote=False)], tag, kind)


def box(parts: list[str], tag: str = "div", kind: str = "") -> str:
    """Wrap HTML in a tag."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{''.join(parts)}</{tag}>\n"


def folded(title: str, parts: list[str]) -> str:
    """Hide HTML under a title that opens it."""
    return box([text(title, "summary"), *parts], "details")


def grid(frame: pd.DataFrame) -> str:
    """Show a table, which scrolls sideways on a narrow screen."""
    head = box([text(str(name), "th") for name in frame], "tr")
    rows = [box([text(str(cell), "td") for cell in row], "tr") for row in frame.to_numpy(object)]
    return box([box([head, *rows], "table")], kind="scroll")


def page(title: str, sections: list[Section]) -> str:
    """Make a whole page, which needs no other file and no network."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{text(title, 'title')}<style>{_STYLE}</style>\n</head>\n"
        f"{box([text(title, 'h1'), *sections], 'body')}</html>\n"
    )
