"""A Sphinx extension that links public names to the reference, and the reference back."""

import re
from collections import defaultdict
from functools import cache
from types import ModuleType

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

from studies.pipeline.site import public_names

_NAME = re.compile(r"([A-Za-z][\w.]*)(?:\(.*)?", re.DOTALL)  # also the start of a call
_CALL = re.compile(r"([A-Za-z][\w.]*)\(")
_PAGE = re.compile(r"(docs/[\w-]+)\.md")
_MANUAL = ("README", "docs/", "notebooks/method", "notebooks/quickstart")


@cache
def _targets() -> dict[str, str]:
    """Map each way to write a public name to its full name, unless it could mean something else."""
    meanings = defaultdict(list)
    for name, member in public_names.public_names():
        parts = name.split(".")
        is_word = "_" not in parts[-1] and parts[-1].islower()
        # A module's or a method's plain word, such as metrics or summary, may be an argument.
        vague = is_word and (isinstance(member, ModuleType) or parts[-2][0].isupper())
        for start in range(len(parts) - (vague and parts[-1] not in ("fit", "predict"))):
            meanings[".".join(parts[start:])].append((name, member))
    return {
        short: found[0][0]
        for short, found in meanings.items()
        if short in ("fit", "predict") or all(member is found[0][1] for _, member in found)
    }


def _target(code: str) -> str | None:
    """Return the public name that a piece of inline code starts with, as in ``model.fit(X, Y)``."""
    match = _NAME.fullmatch(code)
    return match and _targets().get(re.sub(r"^(model|forest)\.", "", match[1]))


def _is_linked(node: nodes.Element) -> bool:
    kinds = nodes.reference, addnodes.pending_xref, addnodes.download_reference, nodes.title
    return node.parent is not None and (isinstance(node.parent, kinds) or _is_linked(node.parent))


def _link_names(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    mentions = vars(app.env).setdefault("covregrf_mentions", defaultdict(set))
    for code in list(doctree.findall(nodes.literal)):
        if _is_linked(code):
            continue
        if doc := _PAGE.fullmatch(code.astext()):
            link = addnodes.pending_xref("", nodes.inline(), refdomain="std", reftype="doc")
            link.attributes |= {"reftarget": f"/{doc[1]}", "refexplicit": False, "refwarn": True}
            code.replace_self(link)
        elif name := _target(code.astext()):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
            code.replace_self(link)
            link.append(code)
            if page.startswith(_MANUAL):
                mentions[name].add(page)
    for example in doctree.findall(nodes.literal_block) if page.startswith(_MANUAL) else []:
        for name in map(_target, _CALL.findall(example.astext())):
            mentions[name or ""].add(page)


def _link_back(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """End the opening of a name's page with the pages of the manual that mention it."""
    owner = page.removeprefix("reference/")
    pages = {
        each
        for name, found in getattr(app.env, "covregrf_mentions", {}).items()
        for each in found
        if f"{name}.".startswith(f"{owner}.") and page != owner
    }
    if pages:
        line = nodes.paragraph(text="In the manual: ")
        for each in sorted(pages):
            title = nodes.Text(app.env.titles[each].astext())
            line += [make_refnode(app.builder, page, each, None, title), nodes.Text(" · ")]
        line.pop()
        next(doctree.findall(nodes.section)).insert(1, line)


def setup(app: Sphinx) -> None:
    """Link names as pages are read, and back once all have been."""
    _targets.cache_clear()
    app.connect("doctree-read", _link_names)
    app.connect("doctree-resolved", _link_back)
